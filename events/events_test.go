package events_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/text/encoding/unicode"

	"github.com/weir/weir/events"
)

func normalized(text string) (*events.SecurityEvent, error) {
	e, err := events.Parse([]byte(text))
	if err != nil {
		return nil, err
	}
	return e, e.Normalize()
}

func ExampleSecurityEvent_Normalize() {
	e := events.SecurityEvent{Type: events.DNSQuery, DNS: &events.DNS{QName: "A.b.Example.co.uk.", QType: "txt"}}
	err := e.Normalize()
	fmt.Println(e.VM, e.DNS.QType, e.DNS.Subdomain, e.DNS.Domain, err)
	// Output: default TXT a.b example.co.uk <nil>
}

func TestNamesHaveOneSpelling(t *testing.T) {
	for qname, want := range map[string]events.DNS{
		`\065\.b.Ex\ample.com.`: {QName: `a\046b.example.com`, Subdomain: `a\046b`, Domain: "example.com"},
		`x\198\032.pirate.sea`:  {QName: `x\198\032.pirate.sea`, Subdomain: `x\198\032`, Domain: "pirate.sea"},
		`evil\.example.com`:     {QName: `evil\046example.com`, Domain: `evil\046example.com`},
		"_Srv.Bücher。example":   {QName: "_srv.xn--bcher-kva.example", Subdomain: "_srv", Domain: "xn--bcher-kva.example"},
		"a.user.github.io":      {QName: "a.user.github.io", Subdomain: "a", Domain: "user.github.io"},
		"co.uk":                 {QName: "co.uk", Domain: "co.uk"},
		".":                     {},
	} {
		e := events.SecurityEvent{Type: events.DNSQuery, DNS: &events.DNS{QName: qname, Domain: "forged.test"}}
		if err := e.Normalize(); err != nil || *e.DNS != want {
			t.Errorf("%s: got %+v, %v; want %+v", qname, *e.DNS, err, want)
		}
	}
}

func TestHostsAndPathsHaveOneSpelling(t *testing.T) {
	for in, want := range map[events.HTTP]events.HTTP{
		{Method: "get", Host: "API.Bad.test.:8443"}: {Method: "GET", Host: "api.bad.test", Port: 8443, Domain: "bad.test"},
		{Host: "[::FFFF:10.1.2.3]:80"}:              {Host: "10.1.2.3", Port: 80, Domain: "10.1.2.3"},
		{Host: "[2001:DB8:0::1]"}:                   {Host: "2001:db8::1", Domain: "2001:db8::1"},
		{Host: "0x7f.1"}:                            {Host: "127.0.0.1", Domain: "127.0.0.1"},
		{Host: "2130706433"}:                        {Host: "127.0.0.1", Domain: "127.0.0.1"},
		{Host: "1password.com"}:                     {Host: "1password.com", Domain: "1password.com"},
		{Path: "/a/%2e%2E//%61dmin/./"}:             {Path: "/admin/", RawPath: "/a/%2e%2E//%61dmin/./"},
		{Path: "/../%zz/%41%"}:                      {Path: "/%zz/A%", RawPath: "/../%zz/%41%"},
		{Path: "/%2541/.well-known"}:                {Path: "/%41/.well-known", RawPath: "/%2541/.well-known"},
		{Path: "/a?token=1"}:                        {Path: "/a", Query: "token=1"},
	} {
		e := events.SecurityEvent{Type: events.HTTPRequest, HTTP: new(in)}
		if err := e.Normalize(); err != nil || *e.HTTP != want {
			t.Errorf("%+v: got %+v, %v; want %+v", in, *e.HTTP, err, want)
		}
	}
}

func TestBadEventsNameTheCause(t *testing.T) {
	deep := func(n int) string {
		return `{"type":"mcp.request","mcp":{"arguments":{"a":` + strings.Repeat("[", n) + "1" + strings.Repeat("]", n) + `}}}`
	}
	for text, want := range map[string]string{
		`{}`:                                     "no type",
		`{"type":"dns"}`:                         `unknown event type "dns"`,
		`{"type":"signal","VM":"a"}`:             `unknown field "VM"`,
		`{"type":"dns.query","dns":{"qnam":""}}`: `unknown field "dns.qnam"`,
		`{"type":"signal","vm":"a","vm":"b"}`:    `"vm" appears twice`,
		`{"type":"signal","vm":7}`:               "vm cannot be a number",
		`{"type":"signal","dns":{}}`:             `cannot carry the field "dns"`,
		`{"type":"signal","corp":"a.b"}`:         "bus subject",
		`{"type":"signal","client_ip":"x"}`:      "not an IP address",
		`{"type":"signal","time":"01/02/2026"}`:  `time: "01/02/2026" is not a time`,
		`{"type":"signal"} x`:                    "bad JSON at byte 19",

		`{"type":"signal","time":"9999-01-01T00:00:00Z"}`:     "the year 9999",
		`{"type":"signal","time":"2026-01-05 10:00:00 EST"}`:  "is not a time",
		`{"type":"dns.query","dns":{"qname":"a..b"}}`:         "empty label",
		`{"type":"dns.query","dns":{"qname":"a\\999"}}`:       `\000 to \255`,
		`{"type":"model.usage","model":{"cost_usd":-1}}`:      "negative",
		`{"type":"model.usage","model":{"cost_usd":1e99}}`:    "too large",
		`{"type":"model.usage","model":{"input_tokens":-1}}`:  "negative",
		`{"type":"model.usage","model":{"input_tokens":1.5}}`: "model.input_tokens: \"1.5\" is not a whole number",

		deep(64):      "nested deeper",
		deep(100_000): "nested deeper",
		deep(600_000): "larger than the limit",
	} {
		if _, err := normalized(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %v, want %q", text, err, want)
		}
	}
}

func TestValuesAsPeopleWriteThem(t *testing.T) {
	e, err := normalized(`{"type":"Model.Usage","client_ip":"[::ffff:1.2.3.4]:9","model":{"input_tokens":"1_000_000","output_tokens":1e3,"cost_usd":"$0.1"}}`)
	if err != nil || e.Type != events.ModelUsage || e.ClientIP != "1.2.3.4" || e.Model.Call != e.ID ||
		e.Model.InputTokens != 1e6 || e.Model.OutputTokens != 1000 || *e.Model.Cost != 1e8 {
		t.Errorf("got %+v, %v", e, err)
	}
	want := time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)
	for _, spelling := range []string{
		`"2026-01-05T19:00:00+09:00"`, `"2026-01-05t10:00:00z"`, `"2026-01-05 10:00:00"`, `"2026-01-05 10:00:00,000"`, `"2026-01-05T10:00Z"`,
		`"2026-01-05T05:00:00-0500"`, `"2026-01-05 10:00:00+00"`, `"2026-01-05 10:00:00 UTC"`, `"2026-01-05 11:00:00 +0100 CET"`,
		`"Mon, 05 Jan 2026 10:00:00 GMT"`, `"20260105T100000Z"`, `"2026/01/05 10:00:00"`,
		`1767607200`, `"1767607200.000"`, `1767607200000`, `1767607200000000`, `1767607200000000000`, `1.7676072e9`,
	} {
		if e, err := normalized(`{"type":"vm.end","time":` + spelling + `}`); err != nil || !e.Time.Equal(want) {
			t.Errorf("%s: got %+v, %v", spelling, e, err)
		}
	}
}

func TestMoneyIsExact(t *testing.T) {
	for text, want := range map[string]string{
		"0.1": "0.1", "$1_000": "1000", "2.5e-7": "0.00000025", "0": "0", "0.30000000000000004": "0.3", "9000000000.000000001": "9000000000.000000001",
	} {
		if got, err := events.ParseUSD(text); err != nil || got.String() != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func readAll(data []byte) string {
	var seen []string
	for e, err := range events.NewReader("f", iotest.HalfReader(bytes.NewReader(data))).All() {
		if err != nil {
			seen = append(seen, err.Error())
		} else {
			seen = append(seen, e.VM)
		}
	}
	return strings.Join(seen, "|")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const text = "{\"vm\":\"é\"}\n\n  \n{\"x\":1}\n{\"vm\":\"b\"}"
	const want = `é|f:4: unknown field "x"|b`
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) []byte {
		data, _ := unicode.UTF16(order, bom).NewEncoder().Bytes([]byte(text))
		return data
	}
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	if _, err := w.Write(utf16(unicode.LittleEndian, unicode.UseBOM)); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	for name, data := range map[string][]byte{
		"plain": []byte(text), "BOM": []byte("\uFEFF" + text), "gzip": zipped.Bytes(),
		"CRLF": []byte(strings.ReplaceAll(text, "\n", "\r\n")), "CR": []byte(strings.ReplaceAll(text, "\n", "\r")),
		"UTF-16BE": utf16(unicode.BigEndian, unicode.UseBOM), "bare UTF-16LE": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		if got := readAll(data); got != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
	r := events.NewReader("f", iotest.OneByteReader(strings.NewReader("\r\n\r\n{\r\n")))
	if _, err := r.Next(); err == nil || !strings.HasPrefix(err.Error(), "f:3: write one whole JSON object") {
		t.Errorf("got %v", err)
	}
	if _, err := r.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("got %v, want the end", err)
	}
	if got := readAll(zipped.Bytes()[:zipped.Len()-4]); !strings.HasSuffix(got, "unexpected EOF") {
		t.Errorf("a cut file gave %s", got)
	}
}

func TestOversizedLineLosesOnlyItself(t *testing.T) {
	huge := strings.Repeat("x", 5*events.MaxEventBytes)
	const tooLarge = ": the event is larger than the limit of 1048576 bytes"
	if got := readAll([]byte(huge + "\n{\"vm\":\"b\"}\n" + huge)); got != "f:1"+tooLarge+"|b|f:3"+tooLarge {
		t.Errorf("got %s", got)
	}
}

func TestRedacted(t *testing.T) {
	for _, text := range []string{
		`{"type":"http.request","http":{"path":"/KEPT/bot123456789AAAABBBBccccSECRET/x","query":"q=SECRET&SECRET&SECRET=="}}`,
		`{"type":"mcp.request","mcp":{"arguments":{"filePath":"KEPT","oldText":"SECRET","headers":[{"name":"X-Api-Key","value":"SECRET"}],"json":"{\"userMessage\":\"SECRET\"}"}}}`,
		`{"type":"signal","credential":"sk-ant-SECRET123","labels":{"Authorization":"SECRET","team":"KEPT"}}`,
		`{"type":"mcp.request","mcp":{"arguments":{"path":"KEPT","a":[{"apiKey":"SECRET","sshKey":{"n":"SECRET"}}],"content":"SECRET"}}}`,
		`{"type":"mcp.request","mcp":{"arguments":{"keyword":"KEPT","argv":["login","--password","SECRET"],"note":"` + strings.Repeat("SECRET ", 99) + `"}}}`,
		`{"type":"mcp.request","mcp":{"arguments":{"command":"AWS_ACCESS_KEY=SECRET curl -u me:SECRET -H 'Authorization: token SECRET' --token SECRET https://u:SECRET@KEPT.test/?s=SECRET"}}}`,
	} {
		e, err := normalized(strings.ReplaceAll(text, "SECRET", "s3cr3t"))
		if err != nil {
			t.Fatal(err)
		}
		before, _ := json.Marshal(e, json.Deterministic(true))
		got, _ := json.Marshal(e.Redacted())
		if bytes.Contains(got, []byte("s3cr3t")) || !bytes.Contains(got, []byte("KEPT")) {
			t.Errorf("got %s", got)
		}
		if after, _ := json.Marshal(e, json.Deterministic(true)); !bytes.Equal(before, after) {
			t.Errorf("the event itself changed: %s", after)
		}
	}
}
