package prices

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const goodModel = `{"id":"good","description":"PROSE","match":{"equals":"good"},"prices":{"input_mtok":1}}`
const goodFeed = `[{"id":"acme","price_comments":"PROSE","models":[` + goodModel + `]}]`

func TestBuiltinTableIsWhatTheImporterWrites(t *testing.T) {
	if string(Default().builtin.format()) != builtinText {
		t.Error("builtin.txt is not in the form that the importer writes")
	}
	corpus := os.Getenv("WEIR_CORPUS")
	if corpus == "" {
		t.Skip("WEIR_CORPUS does not name a folder with models/genai-prices.json")
	}
	feed, err := os.Open(filepath.Join(corpus, "models", "genai-prices.json"))
	if err != nil {
		t.Fatal(err)
	}
	defer feed.Close()
	text, report, err := Import(feed.Name(), feed)
	if err != nil || string(text) != builtinText {
		t.Errorf("builtin.txt is not the import of the feed (error: %v)", err)
	}
	for _, line := range report.Omitted {
		if !strings.Contains(line, "which events do not carry") {
			t.Errorf("left out %s", line)
		}
	}
}

func TestBuiltinLookaheads(t *testing.T) {
	for name, want := range map[string]bool{"gemini-2.5-pro": true, "gemini-2.5-pro-preview-tts": false} {
		if d := Default().Describe("gemini", name, noon); (d.Entry == "gemini-2.5-pro") != want {
			t.Errorf("%s has the entry %s", name, d.Entry)
		}
	}
	if d := Default().Describe("", "codestral-latest", noon); !d.Known || d.Provider != "mistral" {
		t.Errorf("codestral-latest is %+v", d)
	}
}

func TestFeedForms(t *testing.T) {
	want, _, err := Import("feed", strings.NewReader(goodFeed))
	if err != nil || bytes.Contains(want, []byte("PROSE")) {
		t.Fatalf("got %s, %v", want, err)
	}
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	if _, err := w.Write([]byte("\ufeff" + goodFeed)); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	for form, feed := range map[string]string{
		"mark": "\ufeff\r\n" + goodFeed, "gzip": zipped.String(), "object": `{"providers":` + goodFeed + `}`,
		"UTF-16": "\xff\xfe" + strings.Join(strings.Split(goodFeed, ""), "\x00") + "\x00",
	} {
		if got, _, err := Import("feed", strings.NewReader(feed)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %s, %v", form, got, err)
		}
	}
	for feed, want := range map[string]string{
		"": "not a genai-prices feed", "<html>": "not a genai-prices feed", "[]": "no model", "{}": "no model",
		"\n" + goodFeed[:40]: "line 2 is not valid JSON", zipped.String()[:zipped.Len()-4]: "unexpected EOF",
		`[{"id":"a","id":"b"}]`: "duplicate", `[{"id":"a b"}]`: "not a provider's id", `[{"id":1}]`: `"/0/id" is of the wrong kind`,
		goodFeed[:len(goodFeed)-1] + `,{"id":"ACME"}]`: "listed twice",
	} {
		if _, _, err := Import("feed", strings.NewReader(feed)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", feed, err, want)
		}
	}
}

func TestAModelThatIsNotUnderstoodIsReported(t *testing.T) {
	const named, priced = `"match":{"equals":"bad"},`, `,"prices":{"input_mtok":1}`
	either := `{"or":[{"equals":"a"},{"equals":"b"}]}`
	for members, want := range map[string]string{
		`"match":{"regex":"a+(?!b)"}` + priced:                                       "cannot be translated",
		`"match":{"glob":"a*"}` + priced:                                             "not a kind of match clause",
		`"match":{"contains":""}` + priced:                                           "needs some text",
		`"match":{"and":[]}` + priced:                                                "needs a list",
		`"match":{"and":[` + strings.Repeat(either+",", 30) + either + `]}` + priced: "too large",
		named + `"prices":null`:                                                      "no prices",
		named + `"prices":[]`:                                                        "no prices",
		named + `"prices":[{}]`:                                                      "no prices",
		named + `"prices":{"input_mtok":-1}`:                                         "-1 is not a number of dollars",
		named + `"prices":{"input_mtok":1e999}`:                                      "not a number of dollars",
		named + `"prices":{"input_mtok":"1"}`:                                        "not a number of dollars",
		named + `"prices":{"input_mtok":{"base":1}}`:                                 "a tiered price needs",
		named + `"prices":[{"constraint":{"weekday":"sun"},"prices":{}}]`:            `"weekday" is not understood`,
		named + `"prices":[{"constraint":{"start_date":"1/2/2026"},"prices":{}}]`:    "not a date",
	} {
		text, report, err := Import("feed", strings.NewReader(`[{"id":"acme","models":[{"id":"bad",`+members+`},`+goodModel+`]}]`))
		omitted := strings.Join(report.Omitted, "\n")
		if err != nil || report.Models != 1 || bytes.Contains(text, []byte("bad")) || !strings.Contains(omitted, want) || !strings.Contains(omitted, `"bad"`) {
			t.Errorf("%.80s: got %+v, %v; want %q", members, report, err, want)
		}
	}
}

func TestADamagedTableIsRefused(t *testing.T) {
	const start = formatLine + "\nprovider acme\nmodel m\n"
	for text, want := range map[string]string{
		"":                                 "cut short",
		start + "  input=1":                "cut short",
		"weir-prices 2\n":                  "t:1: this is not a price table",
		start + "end\n":                    `t:4: the model "m" before this line has no prices`,
		start + "  inptu=1\nend\n":         "t:4: \"inptu\" is not a kind of price",
		start + "  input=1,x\nend\n":       "t:4: ",
		start + "  from=2026-01-01\nend\n": "t:4: the line has no prices",
		formatLine + "\nmodel m\n":         "t:2: \"model\" is out of place",
	} {
		if _, err := Default().WithImported("t", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
