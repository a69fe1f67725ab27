package prices

import "slices"

// A catalog is the built-in table or an imported one. Order matters: the first
// provider and the first entry that match win.
type catalog struct {
	source    string
	providers []*provider
}

type provider struct {
	id      string
	aliases match    // other names of the provider
	serves  match    // names of models that are taken to be its own
	resells []string // providers whose models it sells at their prices
	entries []*entry
}

var noProvider provider

// provider returns an empty provider for an id that the catalog lacks.
func (c *catalog) provider(id string) *provider {
	if at := slices.IndexFunc(c.providers, func(p *provider) bool { return p.id == id }); at >= 0 {
		return c.providers[at]
	}
	return &noProvider
}

func (p *provider) find(name string) *entry {
	if at := slices.IndexFunc(p.entries, func(e *entry) bool { return e.match.holds(name) }); at >= 0 {
		return p.entries[at]
	}
	return nil
}

func (p *provider) has(id string) bool {
	return slices.ContainsFunc(p.entries, func(e *entry) bool { return e.id == id })
}
