package ledger_test

import (
	"fmt"
	"log"
	"os"

	"github.com/weir/weir/ledger"
)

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
