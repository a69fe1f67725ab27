package zeek

import (
	"bytes"
	"net/netip"
	"testing"
)

// FuzzLog checks that each row gives an error, or a query from an address.
func FuzzLog(f *testing.F) {
	f.Add([]byte("#separator \\x09\n#unset_field\t-\n#empty_field\t(empty)\n#fields\tts\tuid\tid.orig_h\tquery\tqtype\tqtype_name\n1700000000.000001\tC1\t10.0.0.1\ta\\x01.test\t1\tA\n"))
	f.Add([]byte(`{"ts":1700000000.5,"uid":"C1","id.orig_h":"::1","trans_id":3,"query":"a\\x01.test","qtype":65,"qtype_name":"query-65"}`))
	f.Fuzz(func(t *testing.T, log []byte) {
		var tsv TSV
		for line := range bytes.FieldsFuncSeq(log, func(r rune) bool { return r == '\n' }) {
			parse := ParseJSON
			if tsv.Takes(line) {
				parse = tsv.Parse
			}
			ev, err := parse(line)
			if ev == nil {
				if err == nil && line[0] != '#' {
					t.Errorf("%q gave nothing", line)
				}
			} else if _, bad := netip.ParseAddr(ev.VM); err != nil || bad != nil || ev.DNS.QName == "" {
				t.Errorf("%q gave %+v, %v", line, ev, err)
			}
		}
	})
}
