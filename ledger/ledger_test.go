package ledger

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

func TestConcurrentAppendsLandInOrder(t *testing.T) {
	t.Parallel()
	const writers, each = 16, 25
	dir := t.TempDir()
	var announced []events.Detection
	l := open(t, dir, Options{OnCommit: func(e Entry) { announced = append(announced, e.Detections...) }})

	var mu sync.Mutex
	var wg sync.WaitGroup
	var n int
	for range writers {
		wg.Go(func() {
			for range each {
				mu.Lock()
				n++
				e := detections(n, n)
				commit := l.Append(e)
				mu.Unlock()
				if err := commit.Wait(); err != nil || e.Detections[0].Seq != 0 {
					t.Errorf("got the error %v and the caller's own Seq %d", err, e.Detections[0].Seq)
				}
			}
		})
	}
	wg.Wait()

	want := detections(1, writers*each).Detections
	for i := range want {
		want[i].Seq = int64(i + 1)
	}
	if !reflect.DeepEqual(listDetections(t, dir), want) || !reflect.DeepEqual(announced, want) {
		t.Error("the stored or announced detections differ from those appended")
	}
	if got := l.Stats(); got != (Stats{Committed: writers * each}) {
		t.Errorf("got %+v", got)
	}
	wantSound(t, dir, writers*each)
}

// stalled opens a ledger whose writer stops in its first commit until release.
func stalled(t *testing.T, dir string) (l *Ledger, release func()) {
	entered, gate := make(chan struct{}), make(chan struct{})
	stall := sync.OnceFunc(func() { close(entered); <-gate })
	l = open(t, dir, Options{OnCommit: func(Entry) { stall() }})
	release = sync.OnceFunc(func() { close(gate) })
	t.Cleanup(release)
	l.Append(detections(1, 1))
	<-entered
	return l, release
}

func TestEntriesThatArriveTogetherShareACommit(t *testing.T) {
	t.Parallel()
	l, release := stalled(t, t.TempDir())
	second, third, barrier := l.Append(detections(2, 2)), l.Append(detections(3, 3)), l.Append(Entry{})
	if second != third || barrier != third {
		t.Error("the entries do not share a Commit")
	}
	select {
	case <-barrier.Done():
		t.Fatal("the barrier is done before its entries are written")
	default:
	}
	release()
	must(t, barrier.Wait())

	idle := l.Append(Entry{})
	<-idle.Done()
	if err := idle.Wait(); err != nil || l.Stats().Committed != 3 {
		t.Errorf("got %v and %+v", err, l.Stats())
	}
}

func TestFullQueueKeepsRoomForCalls(t *testing.T) {
	t.Parallel()
	l, release := stalled(t, t.TempDir())
	// It deletes a piece with a long key, which fills the queue and not the disk.
	bulk := Entry{State: []State{{Kind: "k", Key: make([]byte, maxQueued)}}}
	vital := Entry{Calls: []Call{call("a", Held, 1)}, State: bulk.State}
	accepted := []*Commit{l.Append(bulk)}
	wantFull := func(e Entry) {
		t.Helper()
		if err := l.Append(e).Wait(); !errors.Is(err, ErrFull) {
			t.Fatalf("got %v, want ErrFull", err)
		}
	}
	wantFull(detections(2, 2))
	accepted = append(accepted, l.Append(Entry{Asks: []Ask{{ID: "a"}}}), l.Append(Entry{Actions: []Action{{}}}), l.Append(vital))
	wantFull(vital)
	accepted = append(accepted, l.Append(Entry{}))
	if got := l.Stats(); got.Dropped != 2 || got.Queued != 5 || got.QueuedBytes < maxQueuedVital {
		t.Errorf("got %+v", got)
	}
	release()
	for _, commit := range accepted {
		must(t, commit.Wait())
	}
	must(t, l.Append(detections(2, 2)).Wait())
}

func TestCloseDrains(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := open(t, dir, Options{})
	for n := range 10 {
		l.Append(detections(n*1000, n*1000+999))
	}
	must(t, l.Close())
	must(t, l.Close())
	wantSound(t, dir, 10_000)
	if err := l.Append(detections(1, 1)).Wait(); !errors.Is(err, ErrClosed) || !errors.Is(l.Err(), ErrClosed) {
		t.Errorf("got %v and %v, want ErrClosed", err, l.Err())
	}
}

func TestLaterRowsReplaceEarlierOnes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	reused := call("a", Held, 7)
	reused.Time = epoch.Add(time.Hour)
	record(t, dir,
		Entry{Calls: []Call{call("a", Held, 9), call("b", Held, 9)}, Asks: []Ask{{ID: "x", Status: events.AskPending}}},
		Entry{Calls: []Call{call("a", Settled, 2), reused}, Asks: []Ask{{ID: "x", Status: "denied"}}})

	cursor, err := reader(t, dir).Calls(t.Context(), CallFilter{})
	must(t, err)
	if got, want := collect(t, cursor), []Call{call("a", Settled, 2), call("b", Held, 9), reused}; !slices.Equal(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
	var cost int
	var asks string
	must(t, outsider(t, dir).QueryRow(`SELECT (SELECT sum(cost) FROM calls), group_concat(status || ' ' || (record ->> 'status')) FROM asks`).Scan(&cost, &asks))
	if cost != 18 || asks != "denied denied" {
		t.Errorf("got a cost of %d and the asks %q", cost, asks)
	}
}

func loadState(l *Ledger, kind string) (pieces []string, err error) {
	err = l.LoadState(kind, func(key, value []byte) error {
		pieces = append(pieces, fmt.Sprintf("%s=%s", key, value))
		return nil
	})
	return pieces, err
}

func TestStateSurvivesARestart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	put := func(kind, key, value string) State { return State{Kind: kind, Key: []byte(key), Value: []byte(value)} }
	record(t, dir,
		Entry{State: []State{put("c", "a", "1"), put("c", "b", "1"), put("other", "a", "1"), {Kind: "c", Value: []byte("no key")}}},
		Entry{State: []State{put("c", "a", "2"), put("c", "b", ""), put("c", "\x00\xff", "3")}})
	l := open(t, dir, Options{})
	got, err := loadState(l, "c")
	if want := []string{"=no key", "\x00\xff=3", "a=2"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
	stop := errors.New("stop")
	if err := l.LoadState("c", func(_, _ []byte) error { return stop }); !errors.Is(err, stop) {
		t.Errorf("got %v, want the callback's error", err)
	}

	tamper(t, dir, "UPDATE state SET value = x'30' WHERE kind = 'c'")
	_, err = loadState(l, "c")
	wantError(t, err, "fails its checksum")
}

func TestNoRowCanWedgeTheQueue(t *testing.T) {
	t.Parallel()
	withArguments := func(arguments map[string]any) func(*events.Detection) {
		return func(d *events.Detection) {
			d.Event = &events.SecurityEvent{MCP: &events.MCP{Tool: "bash", Arguments: arguments}}
		}
	}
	lostArguments := func(d events.Detection) bool {
		return d.Event.MCP.Tool == "bash" && d.Event.MCP.Arguments["…"] == unencodable
	}
	cycle := map[string]any{}
	cycle["self"] = cycle
	for name, c := range map[string]struct {
		spoil func(*events.Detection)
		kept  func(events.Detection) bool
	}{
		"invalid UTF-8": {
			func(d *events.Detection) { d.VM, d.Key = "a\xff\x00b", map[string]string{"\xfe": "1", "\xff": "1"} },
			func(d events.Detection) bool { return d.VM == "a\ufffd\x00b" && d.Key["\ufffd"] == "1" },
		},
		"not a number": {
			func(d *events.Detection) { d.Current, d.Max = math.NaN(), math.Inf(1) },
			func(d events.Detection) bool { return d.Current == 0 && d.Max == math.MaxFloat64 && d.Amount == 52 },
		},
		"far future": {
			func(d *events.Detection) { d.Time = time.Date(12000, 1, 1, 0, 0, 0, 0, time.UTC) },
			func(d events.Detection) bool { return d.Time.Year() == 2262 },
		},
		"no event": {
			func(d *events.Detection) { d.Event, d.Figures, d.Time = nil, nil, time.Time{} },
			func(d events.Detection) bool { return d.Event == nil && d.Figures == nil && d.Time.IsZero() },
		},
		"channel": {withArguments(map[string]any{"c": make(chan int)}), lostArguments},
		"cycle":   {withArguments(cycle), lostArguments},
	} {
		t.Run(name, func(t *testing.T) {
			dir, e := t.TempDir(), detections(1, 2)
			c.spoil(&e.Detections[0])
			bad := e.Detections[0]
			e.Asks = []Ask{{ID: bad.VM, Time: bad.Time, Event: bad.Event}}
			e.Calls = []Call{{VM: bad.VM, Time: bad.Time}}
			e.Actions = []Action{{By: bad.VM, Time: bad.Time, Detail: bad.Key}}
			record(t, dir, e)
			if got := listDetections(t, dir)[0]; got.Rule != "dns-tunnel" || !c.kept(got) {
				t.Errorf("got %+v", got)
			}
			wantSound(t, dir, 2)
		})
	}
}
