package events

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
)

// fill sets about three in four fields, however deep, so that a field which the
// hand-written codec has not heard of fails these tests.
func fill(random *rand.Rand, v reflect.Value, depth int) {
	if depth > 0 && random.IntN(4) == 0 {
		return
	}
	switch v.Kind() {
	case reflect.String:
		if v.SetString("plain"); random.IntN(30) == 0 {
			v.SetString([]string{"é\"\\\n<", "\u2028\x7f"}[random.IntN(2)])
		}
	case reflect.Int64, reflect.Int:
		v.SetInt(random.Int64N(1e6))
	case reflect.Float64:
		v.SetFloat([]float64{1, 1024, 4.93, 1e-6, 0.1, 1e9, 1e-9, 1e22}[random.IntN(6+random.IntN(3))])
	case reflect.Bool:
		v.SetBool(random.IntN(4) == 0)
	case reflect.Pointer:
		if random.IntN(3) == 0 || v.Type().Elem() == reflect.TypeFor[Figures]() {
			v.Set(reflect.New(v.Type().Elem()))
			fill(random, v.Elem(), depth+1)
		}
	case reflect.Slice:
		if n := random.IntN(3); n > 0 && depth < 3 {
			v.Set(reflect.MakeSlice(v.Type(), n, n))
			for i := range n {
				fill(random, v.Index(i), depth+1)
			}
		}
	case reflect.Map:
		if v.Type().Elem().Kind() == reflect.String {
			v.Set(reflect.ValueOf(map[string]string{"b": "1", "a": ""}))
		}
	case reflect.Struct:
		if v.Type() == reflect.TypeFor[time.Time]() {
			v.Set(reflect.ValueOf(time.UnixMilli(1767607200000 + random.Int64N(2000)).UTC()))
			return
		}
		for _, field := range v.Fields() {
			fill(random, field, depth+1)
		}
	}
}

func TestHandWrittenJSONIsTheLibrarys(t *testing.T) {
	random, scanned, mirrored := rand.New(rand.NewPCG(1, 2)), 0, 0
	for range 5000 {
		var e SecurityEvent
		var d Decision
		fill(random, reflect.ValueOf(&e).Elem(), 0)
		fill(random, reflect.ValueOf(&d).Elem(), 0)
		got, err := e.AppendJSON([]byte("x"))
		want, _ := json.Marshal(&e, writing)
		if err != nil || !bytes.Equal(got[1:], want) {
			t.Fatalf("%v:\n got %s\nwant %s", err, got, want)
		}
		if checkEvent(t, want); reused.scan(want) {
			scanned++
		}
		if want, _ = json.Marshal(&d, writing); !bytes.Equal(d.AppendJSON(nil), want) {
			t.Fatalf("\n got %s\nwant %s", d.AppendJSON(nil), want)
		}
		checkDecisions(t, want)
		s := scanner{text: string(want)}
		if s.decision(new(Decision)); s.finished() {
			mirrored++
		}
	}
	if scanned < 1000 || mirrored < 1000 {
		t.Errorf("only %d events and %d decisions were scanned by hand", scanned, mirrored)
	}
}

// reused reads every event of these tests, so that whatever one leaves in it fails another.
var reused Parser

func checkEvent(t *testing.T, data []byte) {
	if got, want := &reused.event, new(SecurityEvent); reused.scan(data) {
		if err := json.Unmarshal(data, want, strict); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s: scanned as %+v, but the library gives %+v, %v", data, got, want, err)
		}
	}
}

func checkDecisions(t *testing.T, data []byte) {
	got, isArray, err := ParseDecisions(nil, data)
	want := make([]Decision, 1)
	wantErr := json.Unmarshal(data, &want[0])
	if isArray {
		wantErr = json.Unmarshal(data, &want)
	}
	if (err == nil) != (wantErr == nil) || err == nil && len(want) > 0 && !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: read as %+v, %v, but the library gives %+v, %v", data, got, err, want, wantErr)
	}
}

// FuzzEvent also checks that whatever parses can be normalised and redacted, and
// that a name which is normal stays so.
func FuzzEvent(f *testing.F) {
	for _, seed := range []string{
		`{"type":"dns.query","time":"2026-01-05T10:00:00.5Z","vm":"vm-1","dns":{"qname":"A\\046.b.example.com.","qtype":"A"}}`,
		`{"type":"http.request","labels":{"a":"b"},"client_ip":"::ffff:1.2.3.4","http":{"host":"a.test:80","port":443,"path":"/%2e/x","query":"a=b"}}`,
		`{"type":"mcp.request","mcp":{"tool":"t","arguments":{"a":"b"}}}`, ` {"type":"signal","signal":{"name":"n","value":0.5}} `,
		`{"type":"model.usage","time":1767607200,"model":{"call":"c","input_tokens":10,"cost_usd":"$1"}}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		checkEvent(t, data)
		e, err := Parse(data)
		if err != nil || e.Normalize() != nil {
			return
		}
		if _, err := e.Redacted().AppendJSON(nil); err != nil {
			t.Fatalf("%s: the redacted event cannot be written: %v", data, err)
		}
		if e.DNS != nil {
			if again, err := normalizeName(e.DNS.QName); err != nil || again != e.DNS.QName {
				t.Fatalf("%q becomes %q, %v", e.DNS.QName, again, err)
			}
		}
	})
}

func FuzzDecisions(f *testing.F) {
	const one = `{"event":"e","verdict":"block","reason":"r","retry_after_ms":5,"quota":{"rule":"r","limit":2,"remaining":0.5,"reset":"2026-01-05T10:01:10Z"},` +
		`"matches":[{"rule":"r","action":"block","key":{"vm":"a"},"measure":"count","current":2,"first":true}]}`
	f.Add([]byte(one))
	f.Add([]byte("[" + one + `, {"verdict":"allow"}]`))
	f.Add([]byte(`{},{}`))
	f.Add([]byte(`{"verdict":"allow","event":"e","verdict":"block"}`))
	f.Add([]byte(`{,"verdict":"allow"}`))
	f.Add([]byte(`{"event":"{""verdict":"allow"}`))
	f.Fuzz(checkDecisions)
}
