package export

import (
	"encoding/csv"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

func TestCSVCellsAreNeverFormulas(t *testing.T) {
	for vm, want := range map[string]string{
		"vm-1": "vm-1", `a,"b"`: `a,"b"`, "a;b": "a;b", "=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1",
		"＝1": "'＝1", "\t=1": `\t=1`, "a\r\n=1": `a\r\n=1`, "a;=1;-2": "a;'=1;'-2", `a;"=1`: `a;'"=1`, "\x1b[2J": `\x1b[2J`,
	} {
		var out strings.Builder
		w := NewCSV(&out, DetectionColumns)
		if w.Write(detection{VM: vm, Match: events.Match{Figures: &events.Figures{Current: -0.5}}}) != nil || w.Write(detection{}) != nil || w.Flush() != nil {
			t.Fatal("cannot write")
		}
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		if err != nil || len(rows) != 3 || rows[1][4] != want || !strings.Contains(out.String(), ",-0.5,0,0,") {
			t.Errorf("%q: got %v and\n%s", vm, err, out.String())
		}
	}
}

func TestOCSF(t *testing.T) {
	var out strings.Builder
	w := NewOCSF(&out, "v1")
	err := w.Write(detection{
		Seq: 7, Time: time.UnixMilli(1234), Corp: "acme", Profile: "code", VM: "vm-1", Revision: "abc", Verdict: events.Block, Count: 3, EventID: "E", Reason: "why",
		Match: events.Match{Rule: "r", Action: events.ActionBlock, Severity: events.High},
		Event: &events.SecurityEvent{Type: events.HTTPRequest, HTTP: &events.HTTP{Host: "192.0.2.1", Port: 443}},
	})
	if err != nil || w.Flush() != nil {
		t.Fatal(err)
	}
	want := `{"action":"Denied","action_id":2,"activity_id":1,"activity_name":"Create","category_name":"Findings","category_uid":2,` +
		`"class_name":"Detection Finding","class_uid":2004,"count":3,"disposition":"Blocked","disposition_id":2,` +
		`"evidences":[{"data":{"type":"http.request","http":{"host":"192.0.2.1","port":443}},"dst_endpoint":{"ip":"192.0.2.1","port":443}}],` +
		`"finding_info":{"analytic":{"name":"r","type":"Rule","type_id":1,"uid":"r","version":"abc"},"title":"r","types":[],"uid":"7-E"},"message":"why",` +
		`"metadata":{"correlation_uid":"E","product":{"name":"Weir","vendor_name":"Weir","version":"v1"},"profiles":["security_control"],"tenant_uid":"acme","uid":"7-E","version":"1.1.0"},` +
		`"resources":[{"group":{"name":"code"},"name":"vm-1","type":"vm","uid":"vm-1"}],"severity":"High","severity_id":4,"status":"New","status_id":1,` +
		`"time":1234,"type_name":"Detection Finding: Create","type_uid":200401,"unmapped":{"rule":"r","action":"block","severity":"high","first":false}}` + "\n"
	if out.String() != want {
		t.Errorf("got  %swant %s", out.String(), want)
	}
}

func TestOCSFHostNamesFitTheSchema(t *testing.T) {
	for name, want := range map[string]string{
		"a-1.example.com": "a-1.example.com", "_dmarc.example.com": "example.com", "s._domainkey.example.com": "example.com",
		"*.example.com": "example.com", "a-.example.com": "example.com", `a\032b.test`: "test", ".": "", "my_host": "",
	} {
		query, asked := evidence(&events.SecurityEvent{DNS: &events.DNS{QName: name}})["query"].(object)
		if asked != (want != "") || asked && query["hostname"] != want {
			t.Errorf("%q: got the query %v", name, query)
		}
		field := "name"
		if name == want {
			field = "hostname"
		}
		if got := endpoint(name, 0); len(got) != 1 || got[field] != name {
			t.Errorf("%q: got the endpoint %v", name, got)
		}
	}
}
