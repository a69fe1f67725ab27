package api

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func usage(vm, profile, model string, usd float64) string {
	return fmt.Sprintf(`{"type":"model.usage","vm":%q,"profile":%q,"model":{"call":%q,"name":%q,"cost_usd":%v}}`, vm, profile, events.NewID(time.Now()), model, usd)
}

func TestVMPageSaysWhatOneVMDid(t *testing.T) {
	f := newFixture(t, someRules+`
  - {id: team, event: model.request, per: [profile], limit: {cost: $50, window: 1d}, action: block}
  - {id: person, event: model.request, per: [user], limit: {cost: $50, window: 1d}, action: block}
  - {id: trial, event: http.request, action: block, shadow: true}
  - {id: note, event: http.request, action: detect}
`)
	f.signIn()
	f.decide(httpEvent, httpEvent, httpEvent, httpEvent, usageEvent, usage("vm-2", "default", "m", 2), usage("vm-3", "other", "m", 4),
		`{"type":"dns.query","vm":"vm-1","dns":{"qname":"www.a.test"}}`,
		`{"type":"net.transfer","vm":"vm-1","net":{"host":"www.a.test","sent":7,"received":9}}`,
		`{"type":"net.transfer","corp":"rival","vm":"vm-1","net":{"host":"b.test","sent":100}}`,
		`{"type":"mcp.request","vm":"vm-1","mcp":{"server":"ci","tool":"deploy"}}`)
	f.want(200, "POST /v1/asks/"+f.Engine.Asks()[0].ID+"/approve", "", bearer)

	page := get[vmPage](f, "/console/vm?vm=vm-1")
	r := page.Activity
	got := fmt.Sprintln(len(r.Domains), r.Domains[0].Name, r.Domains[0].Lookups, r.Domains[0].Requests, r.Domains[0].Sent, r.Domains[0].Received) +
		fmt.Sprintln(r.Tools[0].Of, r.Tools[0].Name, len(r.Asks), r.Asks[0].Subject, r.Asks[0].Status) + fmt.Sprintln(r.Refused, len(r.Refusals), r.Refusals[0].Rule)
	for _, c := range page.Budgets {
		got += fmt.Sprintln(c.Rule, c.Spent)
	}
	if want := "1 a.test 1 4 7 9\nci deploy 1 ci deploy approved\n2 1 burst\nusd 1.5\nteam 3.5\n"; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	if all, some := get[vmsPage](f, "/console/vms"), get[vmsPage](f, "/console/vms?search=M-1"); all.Total != 4 || some.Total != 2 {
		t.Errorf("all VMs are %+v, and those found %+v", all, some)
	}
	if page := get[vmPage](f, "/console/vm?vm=nobody"); page.Activity != nil {
		t.Errorf("an unknown VM has %+v", page.Activity)
	}
	f.want(400, "GET /console/vm", "", bearer)
}

func TestSpendIsSummedByTheDaysOfAZone(t *testing.T) {
	f := newFixture(t, someRules)
	f.decide(usage("old", "default", "a", 64))
	f.pass(10*24*time.Hour + 13*time.Hour + 30*time.Minute) // 23:30 on the 15th
	f.decide(usage("vm-1", "default", "a", 1))
	f.pass(time.Hour)
	f.decide(usage("vm-1", "default", "b", 2), usage("vm-2", "default", "b", 4))
	for query, want := range map[string]string{
		"days=2":                 "7: 2026-01-15 1 [0 1], 2026-01-16 6 [6 0], b 6 [], a 1 [], vm-2 4 [], vm-1 3 []",
		"days=1":                 "6: 2026-01-16 6 [6], b 6 [], vm-2 4 [], vm-1 2 []",
		"days=2&zone=Asia/Tokyo": "7: 2026-01-15 0 [0 0], 2026-01-16 7 [6 1], b 6 [], a 1 [], vm-2 4 [], vm-1 3 []",
		"days=1&model=b&vm=vm-1": "2: 2026-01-16 2 [2], b 2 [], vm-1 2 []",
		"days=1&corp=rival":      "0: 2026-01-16 0 []",
	} {
		page := get[spendPage](f, "/console/spend?"+query)
		var rows []string
		for _, s := range slices.Concat(page.Days, page.Models, page.VMs) {
			var parts []float64
			for _, cost := range s.ByModel {
				parts = append(parts, cost.Dollars())
			}
			rows = append(rows, fmt.Sprint(s.Day+s.Model+s.VM, " ", s.Cost.Dollars(), parts))
		}
		if got := fmt.Sprint(page.Total.Cost.Dollars(), ": ", strings.Join(rows, ", ")); got != want {
			t.Errorf("%s:\n got %s\nwant %s", query, got, want)
		}
	}
	for _, query := range []string{"days=0", "days=367", "days=x", "zone=Mars/Olympus"} {
		f.want(400, "GET /console/spend?"+query, "", bearer)
	}
}

func TestSpendListsTheDearestAndSumsTheRest(t *testing.T) {
	f := newFixture(t, someRules)
	var calls []string
	for i := range defaultListed + 3 {
		calls = append(calls, usage(fmt.Sprint("vm-", i), "default", fmt.Sprint("m-", i), float64(i+1)))
	}
	f.decide(calls...)
	page := get[spendPage](f, "/console/spend")
	for _, list := range [][]spendSum{page.Models, page.VMs} {
		if last := list[len(list)-1]; len(list) != defaultListed+1 || !last.Others || last.Calls != 3 || last.Cost != 6*events.Dollar {
			t.Errorf("%d rows end in %+v", len(list), last)
		}
	}
}

func TestARowChangesOnlyItsOwnCounter(t *testing.T) {
	f := newFixture(t, someRules)
	f.decide(httpEvent, httpEvent, strings.Replace(httpEvent, "a.test", "b.test", 1))
	state := func() (text string) {
		for _, c := range get[scanPage](f, "/console/counters").Counters {
			text += fmt.Sprintf("%s %v/%v ", c.Key["http.host"], c.Current, c.Max)
		}
		return text
	}
	const row = `{"corp":"default","rule":"burst","name":"count","vm":"vm-1","key":{"http.host":"a.test"}`
	for _, c := range []struct {
		verb, body string
		status     int
		state      string
	}{
		{"reset", `{"corp":"default","rule":"burst"}`, 409, "a.test 2/2 b.test 1/2 "},
		{"reset", `{}`, 400, "a.test 2/2 b.test 1/2 "},
		{"reset", row + `,"host":"x"}`, 400, "a.test 2/2 b.test 1/2 "},
		{"reset", `{"corp":"rival","rule":"burst"}`, 404, "a.test 2/2 b.test 1/2 "},
		{"grant", row + `,"amount":"$1"}`, 400, "a.test 2/2 b.test 1/2 "},
		{"grant", row + `,"amount":"1"}`, 200, "a.test 2/3 b.test 1/2 "},
	} {
		f.want(c.status, "POST /console/counters/"+c.verb, c.body, bearer)
		if got := state(); got != c.state {
			t.Errorf("after %s %s: %s", c.verb, c.body, got)
		}
	}
	f.want(401, "POST /console/counters/reset", row+"}")
	f.want(403, "POST /console/counters/reset", row+"}", f.signIn(), "Sec-Fetch-Site: cross-site")
	f.want(200, "POST /console/counters/reset", row+"}", bearer)
	if left, _ := f.Engine.Counters(engine.CounterFilter{Rule: "burst"}, 0); strings.Contains(state(), "a.test 2") || left[0].Key["http.host"] != "b.test" || left[0].Current != 1 {
		t.Errorf("after the reset: %s", state())
	}
}
