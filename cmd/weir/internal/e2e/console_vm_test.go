package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/go-json-experiment/json"
)

const vmRules = consoleRules + `  - {id: usd, event: model.request, limit: {cost: $5, window: 1d}, action: block}
`

// A hostile name has markup, an override, what ends a part of an address, and no place to wrap.
var (
	hostileName  = `"><img src=x onerror=alert(1)><u>x</u>&vm=a#/%zz` + "\u202e" + strings.Repeat("W", 150)
	hostileShown = `"><img src=x onerror=alert(1)><u>x</u>&vm=a#/%zz\u{202E}WWW`
)

// asHostile sends events in which $ stands for that name.
func (s *site) asHostile(d *daemon, events ...string) {
	name, err := json.Marshal(hostileName)
	s.must(err)
	for _, event := range events {
		d.api(s.token(), "POST", "/v1/decide", strings.ReplaceAll(`{"corp":"zoo","profile":$,"vm":$,`+event+"}", "$", string(name)))
	}
}

func (b *browser) isUnharmed() {
	b.t.Helper()
	const look = `[document.querySelectorAll(":is(main, dialog) :is(img, u)").length, (document.title + document.body.innerText).includes("\u202e"),
		[document.documentElement, ...document.querySelectorAll("dialog, .scrolls")].some((e) => e.scrollWidth > e.clientWidth)]`
	if got := b.eval(look); got != "0,false,false" {
		b.t.Errorf("%s: the guest's elements, whether its override is live, and whether it widens the page: %s", b.eval("location.hash.slice(0, 9)"), got)
	}
}

const hostileUsage = `"type":"model.usage","model":{"call":"a","provider":$,"name":$,"cost_usd":1.25}`

func TestConsoleShowsAHostileVMAndChangesItsCounter(t *testing.T) {
	s := newSite(t, vmRules)
	d, b := s.console()
	const request = `"type":"http.request","http":{"host":"www.a.test","path":"/<u>x</u>"}`
	s.asHostile(d, request, request, request, request, hostileUsage,
		`"type":"model.request","model":{"call":"b","provider":$,"name":$,"cost_usd":0.5}`,
		`"type":"net.transfer","net":{"host":"www.a.test","sent":1500,"received":2000000}`, `"type":"mcp.request","mcp":{"server":$,"tool":$}`)
	b.do(chromedp.KeyEvent("6"))
	b.see("tbody", hostileShown)
	b.isUnharmed()
	b.click("tbody a")
	for selector, text := range map[string]string{
		"h1": hostileShown, "#budgets": "$1.75 of $5", "#domains tbody": "a.test–41.5 kB2 MB", "#called": hostileShown,
		"#models": "<u>x</u>", "#refusals": "www.a.test/<u>x</u>", "#asked": "waiting", "#limits": "3 of 3",
	} {
		b.see(selector, text)
	}
	b.isUnharmed()

	b.click("#budgets .grant")
	b.see("dialog", hostileShown)
	b.isUnharmed()
	b.do(chromedp.SendKeys(chromedp.CSS("dialog input"), "lots\r"))
	b.see(".result", `"lots" is not an amount`)
	b.eval(`document.querySelector("dialog input").value = ""`)
	b.do(chromedp.SendKeys(chromedp.CSS("dialog input"), "$2\r"))
	b.see(".result", "The limit is $7")
	b.click("dialog .close")
	b.see("#budgets", "$1.75 of $7")

	// The dialog keeps to its counter while the rows change places.
	b.open("counters")
	b.see(".counter", "3 of 3")
	b.click(".reset")
	s.weir(`{"type":"model.usage","vm":"dear","model":{"call":"a","cost_usd":50}}`, "decide")
	b.see(".counter", "$50 of $5")
	b.click("dialog .confirm")
	b.see(".result", "was reset")
	if got := d.api(s.token(), "GET", "/v1/counters", ""); strings.Contains(got, `"current":3,`) || !strings.Contains(got, `"current":50,`) {
		t.Errorf("the counters are %s", got)
	}
	s.contains(s.weir("", "ledger", "actions", "--json"), `"by":"console","action":"counters.grant"`, `"by":"console","action":"counters.reset"`)
}

func TestConsoleReadsSpendFromBeforeARestart(t *testing.T) {
	s := newSite(t, vmRules)
	earlier := s.serve()
	s.asHostile(earlier, hostileUsage)
	spend := func(call string) {
		s.weir(fmt.Sprintf(`{"type":"model.usage","vm":"vm-1","model":{"call":%q,"name":"plain","cost_usd":0.5}}`, call), "decide")
	}
	spend("a")
	earlier.stop()
	_, b := s.console()
	b.open("spend")
	for selector, text := range map[string]string{".figure": "$1.75", ".legend": "<u>x</u>", "#by-model": "<u>x</u>", "#by-vm": hostileShown} {
		b.see(selector, text)
	}
	b.isUnharmed()
	spend("b")
	b.click("#again")
	b.see(".figure", "$2.25")
	b.click(`button[value="7d"]`)
	b.see(".figure", "in 7 days")
	b.click("#by-model a")
	b.see(".figure", "$1.25in 7 days")
	b.click("#by-vm a")
	b.see("main", "No activity of this VM is in memory")
	b.see("#budgets", "$1.25 of $5")
	b.isUnharmed()
}
