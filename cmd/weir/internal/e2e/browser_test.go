package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"

	"github.com/chromedp/chromedp"
)

// stopChromium is called when all tests have ended.
var stopChromium = func() {}

// chromium is a real browser that can reach nothing but loopback. It is slow to start,
// so the tests share it. It is nil where none is installed.
var chromium = sync.OnceValues(func() (context.Context, error) {
	var program string
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if program, _ = exec.LookPath(name); program != "" {
			break
		}
	}
	if program == "" {
		return nil, nil
	}
	ctx, stop := chromedp.NewExecAllocator(context.Background(),
		chromedp.ExecPath(program), chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun, chromedp.WindowSize(1280, 1200),
		chromedp.WSURLReadTimeout(patience), chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-dev-shm-usage", true),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, quit := chromedp.NewContext(ctx)
	stopChromium = func() { quit(); stop() }
	return ctx, chromedp.Do(ctx)
})

// browser is a window of [chromium], with cookies and storage of its own.
type browser struct {
	*site
	tab context.Context
}

func (s *site) browser() *browser {
	longRun(s.t)
	ctx, err := chromium()
	if s.must(err); ctx == nil {
		s.t.Skip("no browser was found; install chromium")
	}
	ctx, cancel := context.WithTimeout(ctx, 5*patience)
	s.t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx, chromedp.WithNewBrowserContext())
	s.t.Cleanup(cancel)
	s.must(chromedp.Do(ctx))
	return &browser{s, ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.tab, patience)
	defer cancel()
	b.must(chromedp.Do(ctx, steps...))
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

func (b *browser) open(view string) {
	b.t.Helper()
	b.click(`nav a[href="#/` + view + `"]`)
	b.see("nav a[aria-current]", strings.ToUpper(view[:1])+view[1:])
}

func (b *browser) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.tab, chromedp.Evaluate[string]("String("+expression+")"))
	b.must(err)
	return value
}

// see waits until an element has the text. It outlasts a change of page, which
// fails the look that is under way. Each look waits for a frame, which paces it.
func (b *browser) see(selector, text string) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.tab, patience)
	defer cancel()
	look := fmt.Sprintf("new Promise(requestAnimationFrame).then(() => document.querySelector(%q)?.textContent ?? '')", selector)
	for {
		if got, _ := chromedp.Run(ctx, chromedp.Evaluate[string](look, chromedp.EvalAwaitPromise)); strings.Contains(got, text) {
			return
		}
		if ctx.Err() != nil {
			b.t.Fatalf("no %q in %s on the page:\n%s", text, selector, b.eval("document.body.innerText"))
		}
	}
}
