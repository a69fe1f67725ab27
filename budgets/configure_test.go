package budgets

import "testing"

func TestABucketDrainsUnderAMuchShorterWindow(t *testing.T) {
	spec := Spec{Rule: "r", Measure: Count, Window: Window{Kind: GCRA, Nanos: 24 * hour}}
	f := newFixture(t, spec)
	f.try("vm-1", f.claim("vm-1", "k", 10, 10), epoch)
	spec.Window.Nanos = minute
	f.configure(spec)
	if admitted, _ := f.try("vm-1", f.claim("vm-1", "k", 10, 10), epoch+hour); !admitted {
		t.Error("the bucket has not emptied in sixty windows")
	}
}
