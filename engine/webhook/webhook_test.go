package webhook

import (
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"go.uber.org/goleak"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// attempt is one request, which waits for the test to give its status.
type attempt struct {
	id, what string
	status   chan int
}

// rig is a ledger, and a receiver that checks signatures with the specification's own library.
type rig struct {
	*testing.T
	cfg      Config
	ledger   *ledger.Ledger
	server   *httptest.Server
	attempts chan attempt
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, cfg: Config{Dir: t.TempDir(), Secret: NewSecret()}, attempts: make(chan attempt)}
	verifier, err := standard.NewWebhook(r.cfg.Secret)
	must(t, err)
	r.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, err := io.ReadAll(req.Body)
		if err != nil {
			return
		}
		var p struct {
			Type string `json:"type"`
			Data struct {
				Rule string `json:"rule"`
			} `json:"data"`
		}
		if verifier.Verify(body, req.Header) != nil || json.Unmarshal(body, &p) != nil || req.URL.Path != "/hunter2" {
			t.Errorf("bad delivery to %s: %v %s", req.URL, req.Header, body)
		}
		a := attempt{req.Header.Get("Webhook-Id"), strings.TrimPrefix(p.Type+" "+p.Data.Rule, "detection.recorded "), make(chan int, 1)}
		select {
		case r.attempts <- a:
		case <-req.Context().Done():
		}
		select {
		case status := <-a.status:
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(status)
		case <-req.Context().Done():
		}
	}))
	t.Cleanup(r.server.Close)
	r.cfg.URL = r.server.URL + "/hunter2"
	r.ledger, err = ledger.Open(r.cfg.Dir, ledger.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, r.ledger.Close()) })
	return r
}

func (r *rig) start() (s *Sender, stop func()) {
	s, err := Open(r.Context(), r.cfg)
	must(r.T, err)
	s.minBackoff, s.maxBackoff = 0, 0
	ctx, cancel := context.WithCancel(r.Context())
	var wg sync.WaitGroup
	wg.Go(func() { s.Run(ctx) })
	stop = sync.OnceFunc(func() { cancel(); wg.Wait(); must(r.T, s.Close()) })
	r.Cleanup(stop)
	return s, stop
}

func (r *rig) detect(rules ...string) {
	var e ledger.Entry
	for _, rule := range rules {
		e.Detections = append(e.Detections, events.Detection{Time: time.Unix(1, 0), Match: events.Match{Rule: rule}})
	}
	must(r.T, r.ledger.Append(e).Wait())
}

func (r *rig) next(want string) attempt {
	r.Helper()
	select {
	case a := <-r.attempts:
		if a.what != want {
			r.Fatalf("got %q, want %q", a.what, want)
		}
		return a
	case <-time.After(time.Minute):
		r.Fatalf("%q never came", want)
		return attempt{}
	}
}

func (r *rig) answer(status int, wants ...string) {
	r.Helper()
	for _, want := range wants {
		r.next(want).status <- status
	}
}

func TestDeliversInOrderAcrossOutagesAndRestarts(t *testing.T) {
	r := newRig(t)
	r.detect("from before")
	s, stop := r.start()
	r.detect("a")
	r.ledger.Append(ledger.Entry{Asks: []ledger.Ask{{ID: "1", Rule: "x", Status: events.AskPending}, {ID: "1", Rule: "x", Status: events.AskDenied}}})
	r.detect("b")
	for range 2 * patience {
		r.answer(http.StatusServiceUnavailable, "a")
		r.answer(http.StatusTemporaryRedirect, "a")
	}
	a := r.next("a")
	if err, stats := s.Err(), s.Stats(); err == nil || stats.Lag == 0 || stats.Failures != 4*patience {
		t.Errorf("got %v and %+v", err, stats)
	}
	a.status <- http.StatusNoContent
	first := r.next("ask.opened x")
	stop()

	s, _ = r.start()
	again := r.next("ask.opened x")
	if again.id != first.id || again.id == a.id || s.Stats().Pending != 3 {
		t.Errorf("got the ids %s, %s and %s, and %+v", a.id, first.id, again.id, s.Stats())
	}
	again.status <- http.StatusOK
	r.answer(http.StatusOK, "ask.answered x", "b")
}

func TestRejectedDeliveriesDoNotHoldUpTheRest(t *testing.T) {
	r := newRig(t)
	s, _ := r.start()
	r.detect("bad", "worse", "good")
	for range patience {
		r.answer(http.StatusBadRequest, "bad")
	}
	r.answer(http.StatusBadRequest, "worse")
	r.answer(http.StatusOK, "good")
	for range patience - 1 {
		r.answer(http.StatusBadRequest, "bad", "worse")
	}
	r.answer(http.StatusBadRequest, "bad")
	for range patience {
		r.answer(http.StatusBadRequest, "worse")
	}
	r.detect("next")
	r.next("next")
	if stats := s.Stats(); stats.Skipped != 2 || stats.Delivered != 1 {
		t.Errorf("got %+v", stats)
	}
}

func TestAReceiverThatRejectsEverythingLosesNothing(t *testing.T) {
	r := newRig(t)
	r.start()
	r.detect("a", "b")
	for n := 1; n <= 3*patience; n++ {
		if r.answer(http.StatusBadRequest, "a"); n >= patience {
			r.answer(http.StatusBadRequest, "b")
		}
	}
	r.answer(http.StatusOK, "a", "b")
}

func TestACursorBeyondARestoredLedger(t *testing.T) {
	r := newRig(t)
	must(t, saveCursor(r.cfg.Dir, ledger.Position{Detections: 90, Asks: 9}))
	_, stop := r.start()
	r.detect("a")
	r.answer(http.StatusOK, "a")
	stop()

	must(t, os.WriteFile(filepath.Join(r.cfg.Dir, cursorName), []byte("{"), 0))
	if _, err := Open(t.Context(), r.cfg); err == nil || !strings.Contains(err.Error(), "remove it") {
		t.Errorf("got %v", err)
	}
}

func TestErrorsQuoteNoPartOfTheURL(t *testing.T) {
	r := newRig(t)
	var hangUp atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			if !hangUp.Swap(true) {
				_, _ = io.WriteString(conn, "GET "+req.URL.String()+" HTTP/1.1\r\n\r\n")
			}
			_ = conn.Close()
		}
	}))
	defer server.Close()
	r.cfg.URL = strings.Replace(server.URL, "//", "//hunter2:hunter2@", 1) + "/hunter2?hunter2"
	s, err := Open(t.Context(), r.cfg)
	must(t, err)
	defer s.Close()
	change := ledger.Change{Ask: &ledger.Ask{}}
	for _, err := range []error{s.post(t.Context(), change), s.post(t.Context(), change), CheckURL("ftp://hunter2"), CheckURL("http://hunter2/%")} {
		if err == nil || strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), "127.0.0.1") {
			t.Errorf("got %v", err)
		}
	}
}

func TestAReceiverThatFailsNowAndThenLosesNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, fails := range map[string]func(n int) bool{
		"at random":   func(int) bool { return random.IntN(10) < 7 },
		"in turn":     func(n int) bool { return n%2 == 0 },
		"long spells": func(n int) bool { return n < 3000 && n%1500 != 7 },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			s, _ := r.start()
			waiting := map[string]bool{}
			for n := range 100 {
				waiting[strconv.Itoa(n)] = true
				r.detect(strconv.Itoa(n))
			}
			for n := 0; len(waiting) > 0; n++ {
				if s.Stats().Skipped > 0 {
					t.Fatalf("a delivery was skipped by attempt %d", n)
				}
				if a := <-r.attempts; fails(n) {
					a.status <- http.StatusInternalServerError
				} else {
					delete(waiting, a.what)
					a.status <- http.StatusOK
				}
			}
		})
	}
}

func TestADeliveryThatAlwaysBreaksTheReceiverIsPassedAndInTheEndGivenUp(t *testing.T) {
	r := newRig(t)
	s, _ := r.start()
	r.detect("bad")
	for n := 1; n < patience+faultPatience; n++ {
		a := r.next("bad")
		if n < patience {
			a.status <- http.StatusInternalServerError
			continue
		}
		r.detect("good")
		a.status <- http.StatusInternalServerError
		r.answer(http.StatusOK, "good")
	}
	r.answer(http.StatusInternalServerError, "bad")
	r.detect("next")
	r.next("next")
	if stats := s.Stats(); stats.Skipped != 1 || stats.Delivered != faultPatience {
		t.Errorf("got %+v", stats)
	}
}

func TestTheCursorIsFoundInALedgerThatNumbersItsRowsDifferently(t *testing.T) {
	active, standby := newRig(t), newRig(t)
	active.cfg.Shared, standby.cfg.Shared = active.ledger, standby.ledger
	active.detect("before", "the standby", "joined")
	_, stop := active.start()
	for _, r := range []*rig{active, standby} {
		r.detect("a")
		r.ledger.Append(ledger.Entry{Asks: []ledger.Ask{{ID: "1", Rule: "x", Status: events.AskPending}, {ID: "1", Rule: "x", Status: events.AskDenied}}})
		r.detect("b")
	}
	active.answer(http.StatusOK, "a", "ask.opened x")
	active.next("ask.answered x")
	stop()
	must(t, active.ledger.Append(ledger.Entry{}).Wait())
	must(t, active.ledger.LoadState(sharedState, func(key, value []byte) error {
		return standby.ledger.Append(ledger.Entry{State: []ledger.State{{Kind: sharedState, Key: key, Value: value}}}).Wait()
	}))
	standby.start()
	standby.answer(http.StatusOK, "ask.answered x", "b")
}

func TestACursorFileAloneIsHonouredInACluster(t *testing.T) {
	r := newRig(t)
	r.cfg.Shared = r.ledger
	r.detect("a", "b")
	must(t, os.WriteFile(filepath.Join(r.cfg.Dir, "webhook.cursor"), []byte(`{"detections":1,"asks":0}`), 0o600))
	r.start()
	r.answer(http.StatusOK, "b")
}
