package slots

import (
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"
)

func TestAConnectionPastTheShareIsClosedAndGivesNothingBack(t *testing.T) {
	conns := &Conns[string]{Pool: New[string](8, 1), Holder: func(net.Conn) string { return "vm" }, Running: new(sync.WaitGroup)}
	first, second := net.Pipe()
	conns.Track(first, http.StateNew)
	if err := first.SetDeadline(time.Time{}); err != nil {
		t.Fatalf("the first connection was closed: %v", err)
	}
	conns.Track(second, http.StateNew)
	if err := second.SetDeadline(time.Time{}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("the second connection gave %v", err)
	}
	if conns.Track(second, http.StateClosed); conns.Refused() != 1 || conns.Pool.InUse() != 1 {
		t.Errorf("%d refused and %d in use", conns.Refused(), conns.Pool.InUse())
	}
	if conns.Track(first, http.StateHijacked); conns.Pool.InUse() != 0 {
		t.Errorf("%d still in use", conns.Pool.InUse())
	}
	conns.Running.Wait()
}
