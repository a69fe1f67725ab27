package zeek

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

func describe(ev *events.SecurityEvent, err error) string {
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintln(ev.ID, ev.Time.Format(time.RFC3339Nano), ev.VM, ev.ClientIP, ev.DNS.QName, ev.DNS.QType)
}

func TestTSV(t *testing.T) {
	const fields = "#fields\tts\tuid\tid.orig_h\ttrans_id\tquery\tqtype\tqtype_name\n"
	const start = fields + "1767607200.000250\tC1\t10.0.0.1\t7\t"
	for log, want := range map[string]string{
		start + "a.test\t1\tA":                      "C1-7 2026-01-05T10:00:00.00025Z 10.0.0.1 10.0.0.1 a.test A\n",
		start + `a\x09\xff\\x41é.test` + "\t1\tA":   ` a\009\255\092x41\195\169.test A`,
		start + `\x2d` + "\t255\t*":                 " - ANY",
		start + "a.test\t65\tquery-65":              " HTTPS",
		start + "a.test\t16\t-":                     " TXT",
		start + "-\t-\t-":                           "no query",
		start + "(empty)\t1\tA":                     "no query",
		start + "a.te":                              "has 5 columns, and #fields names 7",
		fields + "soon\tC1\t10.0.0.1\t7\ta\t1\tA":   `ts: "soon" is not a time`,
		fields + "1767607200\tC1\t-\t7\ta\t1\tA":    "not an IP address",
		"#fields\tts\tid.orig_h\tservice":           "not a Zeek dns.log",
		"#fields ts id.orig_h query":                "not separated by",
		"#unset_field\tNA\n" + start + "NA\t1\tA":   "no query",
		"#empty_field\tNIL\n" + start + "NIL\t1\tA": "no query",
		"#unset_field\tNA\n" + start + "a\t1\tA\n#close\t2026\n#separator \\x7c\n#fields|query|id.orig_h|ts\nNA|2001:DB8::1|1767607200": "10:00:00Z 2001:db8::1 2001:db8::1 NA",
	} {
		var tsv TSV
		var got string
		for line := range strings.SplitSeq(log, "\n") {
			if !tsv.Takes([]byte(line)) {
				t.Fatalf("%q is not taken", line)
			}
			if ev, err := tsv.Parse([]byte(line)); ev != nil || err != nil {
				got = describe(ev, err)
			}
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q\ngot  %s\nwant %s", log, got, want)
		}
	}
}

func TestJSON(t *testing.T) {
	const whole = "C1-7 2026-01-05T10:00:00.25Z 10.0.0.1 10.0.0.1 a.test A\n"
	const rest = `"uid":"C1","trans_id":7,"query":"a.test","qtype":1,"answers":["192.0.2.1"]}`
	for line, want := range map[string]string{
		`{"ts":1767607200.25,"id.orig_h":"10.0.0.1",` + rest:                 whole,
		`{"ts":1767607200250,"id_orig_h":"10.0.0.1",` + rest:                 whole,
		`{"ts":"2026-01-05T10:00:00.25Z","id":{"orig_h":"10.0.0.1"},` + rest: whole,
		`{"ts":1,"id.orig_h":"::1","query":"a\\x00\\\\b"}`:                   ` a\000\092\092b `,
		`{"ts":1,"id.orig_h":"::1","query":null}`:                            "no query",
		`{"ts":1,"id.orig_h":"::1","query":"a`:                               "not valid JSON",
		`{"ts":1,"id.orig_h":"::1","query":5}`:                               "query in this Zeek row is not a string",
		`{"id.orig_h":"::1","query":"a"}`:                                    "is not a time",
		`{"type":"signal","labels":{"id.orig_h":"::1"}}`:                     "not from a Zeek log",
	} {
		if got := describe(ParseJSON([]byte(line))); !strings.Contains(got, want) {
			t.Errorf("%s\ngot  %s\nwant %s", line, got, want)
		}
	}
}
