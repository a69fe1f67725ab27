package prices_test

import (
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/events"
)

func Example() {
	table, err := prices.Default().WithOverrides("prices.yaml", strings.NewReader(`
models:
  - {name: house-model, input: $2, output: $10, cache_read: $0.20}
`))
	if err != nil {
		log.Fatal(err)
	}
	call := events.Model{Name: "house-model", InputTokens: 10_000, CacheReadTokens: 8000, OutputTokens: 500}
	fmt.Println(table.Worst(&call, time.Now()))
	fmt.Println(table.Cost(&call, time.Now()))
	// Output:
	// 0.025 true
	// 0.0106 true
}
