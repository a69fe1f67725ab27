package slots

import "testing"

func TestGreedyHoldersLeaveRoomForAQuietOne(t *testing.T) {
	p := New[int](4096, 256)
	var taken []int
	for holder := range 32 {
		for p.Take(holder, 1) {
			taken = append(taken, holder)
		}
	}
	if !p.Take(-1, 1) {
		t.Fatal("a holder with nothing found no room")
	}
	for _, holder := range append(taken, -1) {
		p.Give(holder, 1)
	}
	if p.InUse() != 0 || len(p.held) != 0 {
		t.Errorf("%d units and %d holders are left behind", p.InUse(), len(p.held))
	}
}
