package prices

import (
	"bytes"
	"fmt"
	"strings"
	"time"
)

const (
	formatLine = "weir-prices 1"
	header     = `# Model prices, written by "weir prices import". Do not edit; use --prices for your own.
# The figures are from pydantic/genai-prices (https://github.com/pydantic/genai-prices), MIT licence.
# Dollars per million tokens; web_search, file_search and request per thousand.
# The format is described in docs/reference/prices.md.
`
)

// format writes what [parseCatalog] reads.
func (c *catalog) format() []byte {
	b := bytes.NewBufferString(header + formatLine + "\n")
	line := func(word, rest string) {
		if rest != "" {
			fmt.Fprintln(b, word, rest)
		}
	}
	for _, p := range c.providers {
		line("\nprovider", p.id)
		line("aliases", p.aliases.String())
		line("serves", p.serves.String())
		line("resells", strings.Join(p.resells, " "))
		for _, e := range p.entries {
			if len(e.match) == 1 && len(e.match[0]) == 1 && e.match[0][0] == (term{op: opEquals, text: strings.ToLower(e.id)}) {
				line("model", escape(e.id))
			} else {
				line("model", escape(e.id)+" "+e.match.String())
			}
			for _, cards := range [][]card{e.standard, e.variants} {
				for i := range cards {
					line(" ", cards[i].String())
				}
			}
		}
	}
	b.WriteString("\nend\n")
	return b.Bytes()
}

func (c *card) String() string {
	var words []string
	if c.serviceTier != "" {
		words = append(words, "service_tier="+c.serviceTier)
	}
	if !c.from.IsZero() {
		words = append(words, "from="+c.from.Format(time.DateOnly))
	}
	if c.daily != nil {
		words = append(words, "daily="+c.daily.String())
	}
	for _, p := range c.prices {
		word := items[p.item].name + "=" + p.base.String()
		for _, s := range p.steps {
			word += fmt.Sprintf(",%d:%s", s.above, s.rate)
		}
		words = append(words, word)
	}
	if c.unpriced {
		words = append(words, "unpriced")
	} else if len(c.prices) == 0 {
		words = append(words, "free")
	}
	return strings.Join(words, " ")
}

func (h *hours) String() string {
	return time.Unix(h.start, 0).UTC().Format(time.TimeOnly) + "-" + time.Unix(h.end, 0).UTC().Format(time.TimeOnly)
}
