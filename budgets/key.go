package budgets

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/minio/highwayhash"
)

// maxKeyPart is the longest value that a key keeps whole. It fits any DNS name.
const maxKeyPart = 256

// The first byte of a key says whether it is a VM's overflow counter.
const ordinaryKey, overflowKey = 'k', 'o'

// Seed keys the hashes of long key parts and of distinct values. It is secret so
// that a guest cannot craft two values that count as one, and it must stay the
// same for saved counters to keep their meaning.
type Seed [32]byte

// Hash stands for a distinct value. It is never zero.
func (s *Seed) Hash(value []byte) uint64 { return max(highwayhash.Sum64(value, s[:]), 1) }

// Key is a corp and the values of a limit's per expressions, at bounded size.
type Key []byte

// Start empties the key and puts the corp in it, reusing its memory.
func (k Key) Start(corp string) Key { return append(k[:0], ordinaryKey).put(corp) }

// Add appends a value. The key keeps shown, which is the value itself or a
// redacted form of it, and a hash of the value when that is not all of it.
func (k Key) Add(seed *Seed, value, shown string) Key {
	if len(shown) > maxKeyPart {
		shown = strings.ToValidUTF8(shown[:maxKeyPart/4], "") + "…"
	} else if shown == value {
		return k.put(value)
	}
	return k.put(fmt.Sprintf("%s#%016x", shown, seed.Hash([]byte(value))))
}

func (k Key) put(part string) Key {
	return append(binary.AppendUvarint(k, uint64(len(part))), part...)
}

// Values returns what was added to the key.
func (k Key) Values() []string { return splitKey(string(k))[1:] }

// splitKey returns the corp and then the values.
func splitKey(key string) []string {
	parts := make([]string, 0, 4)
	for rest := key[1:]; rest != ""; {
		size, n := binary.Uvarint([]byte(rest[:min(len(rest), 3)]))
		if n <= 0 || int(size) > len(rest)-n {
			break
		}
		parts, rest = append(parts, rest[n:n+int(size)]), rest[n+int(size):]
	}
	return parts
}

// Guest is the VM behind an event. Each new key counts against its share.
type Guest struct{ Corp, Profile, VM string }

// vmID names a VM across corps.
type vmID struct{ corp, vm string }

func (g Guest) id() vmID { return vmID{g.Corp, g.VM} }

func (id vmID) overflowKey(buf []byte) Key {
	return Key(append(buf[:0], overflowKey)).put(id.corp).put(id.vm)
}
