package ledger_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func Example() {
	dir, _ := os.MkdirTemp("", "ledger")
	defer os.RemoveAll(dir)
	l, err := ledger.Open(dir, ledger.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer l.Close()

	commit := l.Append(ledger.Entry{Detections: []events.Detection{
		{VM: "vm-1", Verdict: events.Allow, Reason: "budget: 80% used"},
		{VM: "vm-2", Verdict: events.Block, Reason: "dns-tunnel: 1020 of 1024 used"},
	}})
	if err := commit.Wait(); err != nil {
		log.Panic(err)
	}

	// Any process can read, while the ledger is written or after.
	reader, err := ledger.OpenReader(dir)
	if err != nil {
		log.Panic(err)
	}
	defer reader.Close()
	ctx := context.Background()
	cursor, err := reader.Detections(ctx, ledger.DetectionFilter{Verdict: events.Block})
	if err != nil {
		log.Panic(err)
	}
	for d, err := range cursor.All(ctx) {
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(d.Seq, d.VM, d.Reason)
	}

	report, err := reader.Verify(ctx)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(report.Detections, "detections,", len(report.Problems), "problems")
	// Output:
	// 2 vm-2 dns-tunnel: 1020 of 1024 used
	// 2 detections, 0 problems
}

func ExampleLedger_LoadState() {
	dir, _ := os.MkdirTemp("", "ledger")
	defer os.RemoveAll(dir)
	l, err := ledger.Open(dir, ledger.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer l.Close()

	l.Append(ledger.Entry{State: []ledger.State{
		{Kind: "lock", Key: []byte("vm-1"), Value: []byte("until 10:10")},
		{Kind: "lock", Key: []byte("vm-2"), Value: []byte("until 10:15")},
	}})
	l.Append(ledger.Entry{State: []ledger.State{{Kind: "lock", Key: []byte("vm-1")}}})
	// An empty entry waits for all before it.
	if err := l.Append(ledger.Entry{}).Wait(); err != nil {
		log.Panic(err)
	}

	err = l.LoadState("lock", func(key, value []byte) error {
		fmt.Printf("%s: %s\n", key, value)
		return nil
	})
	if err != nil {
		log.Panic(err)
	}
	// Output: vm-2: until 10:15
}
