package rules_test

import (
	"fmt"

	"github.com/weir/weir/rules"
)

func ExampleCompile() {
	_, err := rules.Compile([]rules.File{{Name: "dns.yaml", Text: []byte(`
rules:
- id: no-txt
  event: dns.query
  match: dns.qtyp == "TXT"
  action: block
`)}}, nil)
	fmt.Println(err)
	// Output:
	// dns.yaml:5:10: unknown field dns.qtyp (did you mean dns.qtype?)
	//     match: dns.qtyp == "TXT"
	//            ^
}
