// Package recall remembers what a provider counted for a guest's latest calls, so that
// the next call of a conversation need not be estimated from scratch. It keeps hashes
// and counts, never text. Forgetting is always safe: it only makes a hold larger.
package recall

import (
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/weir/weir/adapters"
)

const (
	// Past these bounds the least recently used is forgotten.
	maxGuests, maxPrompts, maxContexts = 512, 8, 256
	// MaxPieces is how many pieces of one prompt are remembered.
	MaxPieces = 2048
	// mostOverestimate is how far above the truth an estimate can be. A count that is
	// lower still means that the provider passed over some of the prompt.
	mostOverestimate = 6
	// telling is how many replies show how short those of a conversation can be.
	telling = 3
)

// Piece is a part of a prompt that may come again, such as one message or one tool.
type Piece struct {
	Hash uint64
	// Tokens is its estimate.
	Tokens int64
}

// Prompt is the input of one call.
type Prompt struct {
	// Setting is a hash of all that bears on how pieces are counted, such as the model.
	Setting uint64
	Pieces  []Piece
	// Tokens is the estimate of the whole.
	Tokens int64
}

// counted is an earlier prompt with the provider's own figure.
type counted struct {
	setting uint64
	hashes  []uint64 // sorted
	tokens  int64
	// replies counts those of its conversation, and shortest is the least output of any.
	replies, shortest int64
}

// shared is the estimate of the pieces that both have. One that is repeated counts only
// as often as the earlier prompt had it.
func (c *counted) shared(p Prompt) (tokens int64, pieces int) {
	if c.setting != p.Setting {
		return 0, 0
	}
	used := make([]bool, len(c.hashes))
	for _, piece := range p.Pieces {
		i, _ := slices.BinarySearch(c.hashes, piece.Hash)
		for i < len(used) && used[i] && c.hashes[i] == piece.Hash {
			i++
		}
		if i < len(used) && c.hashes[i] == piece.Hash {
			used[i], tokens, pieces = true, tokens+piece.Tokens, pieces+1
		}
	}
	return tokens, pieces
}

type guest struct {
	prompts  []*counted // oldest first, and never changed in place
	contexts *simplelru.LRU[string, int64]
}

// Memory is safe for concurrent use.
type Memory struct {
	mu     sync.Mutex
	guests *simplelru.LRU[adapters.Identity, *guest]
}

// New returns an empty memory.
func New() *Memory {
	guests, _ := simplelru.NewLRU[adapters.Identity, *guest](maxGuests, nil) // only a size of zero fails
	return &Memory{guests: guests}
}

// Guests is the number of guests of which something is remembered.
func (m *Memory) Guests() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.guests.Len()
}

// Guest is the part of a memory that is about one guest.
type Guest struct {
	memory *Memory
	id     adapters.Identity
}

// Of returns a guest's part.
func (m *Memory) Of(id adapters.Identity) Guest { return Guest{m, id} }

// with gives use what is known of the guest. Only a write makes room for a new one.
func (part Guest) with(write bool, use func(*guest)) {
	m, id := part.memory, part.id
	m.mu.Lock()
	defer m.mu.Unlock()
	g, known := m.guests.Get(id)
	if !known && !write {
		return
	}
	if !known {
		g = new(guest)
		g.contexts, _ = simplelru.NewLRU[string, int64](maxContexts, nil)
		m.guests.Add(id, g)
	}
	use(g)
}

func (part Guest) prompts() (prompts []*counted) {
	part.with(false, func(g *guest) { prompts = slices.Clone(g.prompts) })
	return prompts
}

// closest is the earlier prompt that says most about p, and how much of p's estimate it
// shows to be too much: the pieces that they share cannot come to more than all of it did.
func (part Guest) closest(p Prompt) (best counted, excess int64) {
	for _, earlier := range part.prompts() {
		if shared, _ := earlier.shared(p); shared-earlier.tokens > excess {
			best, excess = *earlier, shared-earlier.tokens
		}
	}
	return best, excess
}

// Conversation is what is known of the one that a prompt continues: how much of its
// estimate is too much, and the output of its shortest reply. Either may be zero.
func (part Guest) Conversation(p Prompt) (excess, shortest int64) {
	earlier, excess := part.closest(p)
	if earlier.replies < telling {
		return excess, 0
	}
	return excess, earlier.shortest
}

// Count notes the provider's figures for a prompt and its reply. It takes the place of the prompt that it continues.
func (part Guest) Count(p Prompt, tokens, output int64) {
	if tokens*mostOverestimate < p.Tokens || tokens >= p.Tokens {
		return
	}
	c := &counted{setting: p.Setting, tokens: tokens, replies: 1, shortest: output}
	if earlier, excess := part.closest(p); excess > 0 {
		c.replies, c.shortest = earlier.replies+1, min(earlier.shortest, output)
	}
	for _, piece := range p.Pieces {
		c.hashes = append(c.hashes, piece.Hash)
	}
	slices.Sort(c.hashes)
	continued := slices.DeleteFunc(part.prompts(), func(earlier *counted) bool {
		_, pieces := earlier.shared(p)
		return pieces < len(earlier.hashes)
	})
	part.with(true, func(g *guest) {
		g.prompts = append(slices.DeleteFunc(g.prompts, func(c *counted) bool { return slices.Contains(continued, c) }), c)
		g.prompts = slices.Delete(g.prompts, 0, max(len(g.prompts)-maxPrompts, 0))
	})
}

// Store notes the size of a context that the provider keeps under a name.
func (part Guest) Store(name string, tokens int64) {
	part.with(true, func(g *guest) { g.contexts.Add(name, tokens) })
}

// Forget drops the size of a context.
func (part Guest) Forget(name string) {
	part.with(false, func(g *guest) { g.contexts.Remove(name) })
}

// Stored is the size that was last noted for a context.
func (part Guest) Stored(name string) (tokens int64, known bool) {
	part.with(false, func(g *guest) { tokens, known = g.contexts.Get(name) })
	return tokens, known
}
