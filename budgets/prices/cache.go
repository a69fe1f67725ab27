package prices

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
)

const cacheSets, maxCachedName = 1024, 256

// nameCache remembers look-ups without a lock. Guests choose the names, so it has
// a fixed size and a secret seed. A new name pushes out the older of the two in
// its set, which costs that name one more look-up and changes no price.
type nameCache struct {
	seed maphash.Seed
	sets [cacheSets][2]atomic.Pointer[cachedName]
}

type cachedName struct {
	provider, name string
	found          found
}

func newNameCache() *nameCache { return &nameCache{seed: maphash.MakeSeed()} }

func (t *Table) lookUp(provider, name string) *found {
	seed := t.names.seed
	set := &t.names.sets[(31*maphash.String(seed, provider)+maphash.String(seed, name))%cacheSets]
	for i := range set {
		if c := set[i].Load(); c != nil && c.name == name && c.provider == provider {
			return &c.found
		}
	}
	// The copies keep the cache from pinning the buffer that an event came in.
	c := &cachedName{provider: strings.Clone(provider), name: strings.Clone(name)}
	c.found = t.find(c.provider, c.name)
	if len(provider)+len(name) <= maxCachedName {
		set[1].Store(set[0].Swap(c))
	}
	return &c.found
}
