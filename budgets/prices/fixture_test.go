package prices

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

const million = 1_000_000

var noon = time.Date(2026, 10, 15, 12, 0, 0, 0, time.UTC)

func fromFeed(t *testing.T, feed string) *catalog {
	t.Helper()
	text, _, err := Import("feed.json", strings.NewReader(feed))
	if err != nil {
		t.Fatal(err)
	}
	table, err := Default().WithImported("imported", bytes.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	if again := table.imported.format(); !bytes.Equal(again, text) {
		t.Fatalf("the table was written as\n%s\nand read back as\n%s", text, again)
	}
	return table.imported
}

// tableOf has the feed in place of the built-in table.
func tableOf(t *testing.T, feed string) *Table {
	t.Helper()
	return &Table{builtin: fromFeed(t, feed), imported: new(catalog), names: newNameCache()}
}

// oneModel has the model acme/m, with these further JSON members.
func oneModel(t *testing.T, members string) *Table {
	t.Helper()
	return tableOf(t, `[{"id":"acme","models":[{"id":"m","match":{"equals":"m"},`+members+`}]}]`)
}

func usd(t *testing.T, text string) events.USD {
	t.Helper()
	amount, err := events.ParseUSD(text)
	if err != nil {
		t.Fatal(err)
	}
	return amount
}

// A priceCase is for acme/m at noon unless it says otherwise.
type priceCase struct {
	why     string
	m       events.Model
	at      string
	want    string
	unknown bool
}

func check(t *testing.T, price func(*events.Model, time.Time) (events.USD, bool), cases []priceCase) {
	t.Helper()
	for _, c := range cases {
		if c.m.Name == "" {
			c.m.Provider, c.m.Name = "acme", "m"
		}
		at := noon
		if c.at != "" {
			var err error
			if at, err = time.Parse(time.RFC3339, c.at); err != nil {
				t.Fatal(err)
			}
		}
		if got, known := price(&c.m, at); got != usd(t, c.want) || known == c.unknown {
			t.Errorf("%s: got $%s, known %t; want $%s, known %t", c.why, got, known, c.want, !c.unknown)
		}
	}
}

// A nameCase gives the dollars that a million input tokens cost, or "" for the fallback.
type nameCase struct{ provider, name, want string }

func checkNames(t *testing.T, table *Table, cases []nameCase) {
	t.Helper()
	for _, c := range cases {
		cost, known := table.Cost(&events.Model{Provider: c.provider, Name: c.name, InputTokens: million}, noon)
		got := ""
		if known {
			got = cost.String()
		}
		if got != c.want {
			t.Errorf("%q of %q: got %q, want %q", c.name, c.provider, got, c.want)
		}
	}
}
