package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const (
	linkLayout   = "weir-head-1 %019d %x"
	prunedLayout = "pruned %019d"
	// stagedSuffix names a head that is complete but not yet in place.
	stagedSuffix = ".new"
)

var (
	errHeadMissing = errors.New("the head file " + headName + " is missing")
	errHeadGarbled = errors.New("the head file " + headName + " is garbled")
)

// head is what is known of the chain from outside the database: its last link,
// and the highest seq that may have been pruned. Without the latter, moving the
// anchor would hide deleted rows.
type head struct {
	link
	pruned int64
}

// headFile keeps the head.
//
// It is two lines of fixed length, together smaller than a disk sector, each
// overwritten in place by one system call. So a crash cannot tear it and a full
// disk cannot refuse it. The first line is the writer's, and needs no fsync: it is
// written after the commit, and can only lag. The second belongs to [Prune], which
// may run in another process.
type headFile struct {
	path   string
	pruned int64
	file   *os.File
}

func checkedLine(layout string, values ...any) []byte {
	line := fmt.Appendf(nil, layout, values...)
	return fmt.Appendf(line, " %08x\n", crc32.ChecksumIEEE(line))
}

func (l link) line() []byte { return checkedLine(linkLayout, l.seq, l.hash) }

func (h head) format() []byte { return append(h.line(), checkedLine(prunedLayout, h.pruned)...) }

func parseHead(text []byte) (h head, sound bool) {
	var hash []byte
	var crc uint32
	_, err := fmt.Sscanf(string(text), linkLayout+" %x\n"+prunedLayout, &h.seq, &hash, &crc, &h.pruned)
	h.hash = toDigest(hash)
	return h, err == nil && bytes.Equal(text, h.format())
}

// raisePruned puts on disk that the detections up to seq may be pruned, and with
// that the writer's line as it stands.
func raisePruned(path string, seq int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(checkedLine(prunedLayout, seq), int64(len(link{}.line())))
	return errors.Join(err, file.Sync(), file.Close())
}

// readHead reads the head. A read that overlaps a write may see part of each
// line, so one that fails its checksum is repeated.
func readHead(path string) (head, error) {
	const attempts, pause = 5, 2 * time.Millisecond
	for range attempts {
		line, err := readHeadLine(path)
		if err != nil {
			return head{}, err
		}
		if h, sound := parseHead(line); sound {
			return h, nil
		}
		time.Sleep(pause)
	}
	return head{}, errHeadGarbled
}

func readHeadLine(path string) ([]byte, error) {
	// The staged head may get its name between the first two looks.
	for _, name := range []string{path, path + stagedSuffix, path} {
		if line, err := os.ReadFile(name); !errors.Is(err, fs.ErrNotExist) {
			return line, err
		}
	}
	return nil, errHeadMissing
}

func (h *headFile) write(last link) (err error) {
	if h.file == nil {
		err = h.open(last)
	}
	if err == nil {
		_, err = h.file.WriteAt(last.line(), 0)
	}
	if err != nil {
		return fmt.Errorf("cannot write the ledger's head: %w", err)
	}
	return nil
}

// open opens the file for writing. Unless a sound one is in place, it first
// puts one there.
func (h *headFile) open(last link) (err error) {
	if _, err := readHead(h.path); err != nil || !hasContent(h.path) {
		if err := h.stage(last); err != nil {
			return err
		}
		if err := os.Rename(h.path+stagedSuffix, h.path); err != nil {
			return err
		}
		if err := syncFolder(filepath.Dir(h.path)); err != nil {
			return err
		}
	}
	h.file, err = os.OpenFile(h.path, os.O_WRONLY, 0)
	return err
}

// stage durably writes a head beside the real one. It does not truncate first,
// so a head that is staged already is never seen empty.
func (h *headFile) stage(last link) error {
	file, err := os.OpenFile(h.path+stagedSuffix, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	line := head{last, h.pruned}.format()
	_, err = file.Write(line)
	return errors.Join(err, file.Truncate(int64(len(line))), file.Sync(), file.Close(), syncFolder(filepath.Dir(h.path)))
}

func (h *headFile) close() error {
	if h.file == nil {
		return nil
	}
	return errors.Join(h.file.Sync(), h.file.Close())
}

func syncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
