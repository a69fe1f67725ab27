package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/go-json-experiment/json"
)

const consoleRules = `version: 1
rules:
  - {id: burst, event: http.request, limit: {count: 3, window: 1h}, action: block}
  - {id: tools, event: mcp.request, match: 'mcp.tool != ""', action: ask}
`

func (d *daemon) signInLink() string {
	return regexp.MustCompile(`http://[^"]+/sign-in#code=\w+`).FindString(d.log())
}

func (s *site) console() (*daemon, *browser) {
	b, d := s.browser(), s.serve("--ask-timeout", "1h")
	b.do(chromedp.Navigate(d.signInLink()))
	b.see("#link", "Live")
	return d, b
}

func TestConsoleShowsACounterRiseAndReleasesACall(t *testing.T) {
	s := newSite(t, consoleRules)
	d, b := s.console()
	if cookies := b.eval("document.cookie"); cookies != "" || strings.Contains(d.log(), s.token()) {
		t.Errorf("a script reads the cookies %q, or the token is in the log", cookies)
	}
	b.open("counters")
	b.see("main", "No counters yet")
	for _, want := range []string{"1 of 3", "2 of 3"} {
		s.weir(httpEvent, "decide")
		b.see(".counter", want)
	}
	b.do(chromedp.SendKeys(chromedp.CSS("input[name=vm]"), "vm-2"))
	b.see("main", "No counter passes")
	s.until("the filter to be in the address", func() bool { return b.eval("location.hash") == "#/counters?vm=vm-2" })
	b.do(chromedp.Reload())
	b.see("main", "No counter passes")

	// What cat prints is what reached it.
	const call = `{"id":1,"method":"tools/call","params":{"name":"deploy"}}` + "\n"
	wrapper := s.command("weir", "mcp", "--server", "ci", "--", "cat")
	input, err := wrapper.StdinPipe()
	s.must(err)
	output, err := wrapper.StdoutPipe()
	s.must(err)
	s.must(wrapper.Start())
	_, err = io.WriteString(input, call)
	s.must(err)
	b.see("#badge", "1")
	b.open("asks")
	b.see("article", "ci deploy")
	b.click(".approve")
	b.see(".outcome", "Approved")
	if got, err := bufio.NewReader(output).ReadString('\n'); got != call {
		t.Errorf("the server got %q, %v", got, err)
	}
	s.must(input.Close())
	s.must(wrapper.Wait())
	s.contains(s.weir("", "ledger", "asks", "--json"), `"status":"approved"`, `"by":"console"`)

	b.click("#sign-out")
	b.see("h1", "Sign in")
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(d.signInLink()))
	b.see("#problem", "has been used")
	b.do(chromedp.Navigate("http://"+d.addrs["api"]+"/#/rules"), chromedp.SendKeys(chromedp.CSS("#token"), s.token()+"\r"))
	b.see("table", "weir-sign-in")
	d.kill()
	b.see("#notice", "cannot be reached")
}

func TestConsoleKeepsGuestTextAsText(t *testing.T) {
	const markup = `"><img src=x onerror=alert(1)><u>x</u>`
	const shown = markup + `\u{202E}txt`
	s := newSite(t, consoleRules)
	_, b := s.console()
	hostile, err := json.Marshal(markup + "\u202etxt")
	s.must(err)
	s.weir(strings.Repeat(fmt.Sprintf(`{"type":"http.request","vm":%s,"profile":%[1]s}`+"\n", hostile), 4)+
		fmt.Sprintf(`{"type":"mcp.request","vm":%s,"mcp":{"tool":%[1]s,"arguments":{%[1]s:%[1]s}}}`, hostile), "decide")

	for view, selector := range map[string]string{"overview": ".counter", "counters": ".counter", "detections": ".detection", "asks": "article"} {
		b.open(view)
		b.see(selector, shown)
		if view == "detections" {
			b.click("summary")
			b.see(".detail pre", `<u>x</u>\u{202E}txt`)
		}
		if got := b.eval(`[document.querySelectorAll("main img, main u").length, document.body.innerText.includes("\u202e")]`); got != "0,false" {
			t.Errorf("%s: the guest's elements, and whether its override is live: %s", view, got)
		}
	}
	if got := b.eval(`(() => { try { document.body.innerHTML = "<u>" } catch (e) { return e.name } })()`); got != "TypeError" {
		t.Errorf("the policy let a script write markup: %s", got)
	}
}

func TestConsoleKeepsAnAskUnderThePointer(t *testing.T) {
	s := newSite(t, consoleRules)
	_, b := s.console()
	ask := func(tool string) (id, card string) {
		var decision struct {
			Ask string `json:"ask"`
		}
		s.must(json.Unmarshal([]byte(s.weir(`{"type":"mcp.request","mcp":{"tool":"`+tool+`"}}`, "decide")), &decision))
		card = `[data-ask="` + decision.Ask + `"]`
		b.see(card, tool)
		return decision.Ask, card
	}
	b.open("asks")
	firstID, first := ask("first")
	_, second := ask("second")
	b.do(chromedp.Focus(chromedp.CSS(second + " .waive")))
	const focus = `[document.activeElement.closest("article").ariaLabel, JSON.stringify(document.activeElement.getBoundingClientRect())]`
	before := b.eval(focus)

	s.weir("", "asks", "deny", firstID)
	_, third := ask("third")
	b.see(first, "No longer waiting")
	if after := b.eval(focus); after != before {
		t.Errorf("the focus was on %s, and is on %s", before, after)
	}
	b.do(chromedp.KeyEvent("\r"))
	b.see(second, "waived for 10m")
	b.click(third + " .deny")
	b.see(third, "Denied")
	b.click("#clear")
	b.see("main", "Nothing is waiting")
	s.contains(s.weir("", "ledger", "asks", "--json"), `"waived_until"`)
}

func TestConsoleReadsHistoryFromBeforeARestart(t *testing.T) {
	s := newSite(t, consoleRules)
	earlier := s.serve()
	s.weir(strings.Repeat(httpEvent, 4), "decide")
	earlier.stop()
	_, b := s.console()
	b.open("detections")
	b.see("main", "No detections since the engine started")
	b.click("#older")
	b.see(".detection", "3 of 3 used")
}

func TestServeGuardsItsAPI(t *testing.T) {
	s := newSite(t, consoleRules)
	d := s.serve("--api-host", "weir.test")
	for host, want := range map[string]int{"weir.test": http.StatusOK, "other.test": http.StatusForbidden} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+d.addrs["api"]+"/healthz", nil)
		s.must(err)
		req.Host = host
		resp, err := http.DefaultClient.Do(req)
		s.must(err)
		if resp.Body.Close(); resp.StatusCode != want {
			t.Errorf("as %s, got %s", host, resp.Status)
		}
	}

	// The built-in rule outlasts a reload.
	s.write("rules.yaml", siteRules)
	d.await("rules reloaded")
	for range 5 {
		d.api("", "POST", "/sign-in", `{"token":"guess"}`)
	}
	s.contains(d.api("", "POST", "/sign-in", `{"token":"`+s.token()+`"}`), "429")
	s.contains(s.weir("", "ledger", "query"), "weir-sign-in")
	s.weir("", "counters", "reset", "--rule", "weir-sign-in")
	s.contains(d.api("", "POST", "/sign-in", `{"token":"`+s.token()+`"}`), "204")
}
