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
	headLayout = "weir-head-1 %019d %x"
	// stagedSuffix names a head that is complete but not yet in place.
	stagedSuffix = ".new"
)

var (
	errHeadMissing = errors.New("the head file " + headName + " is missing")
	errHeadGarbled = errors.New("the head file " + headName + " is garbled")
)

// headFile keeps the chain's last link outside the database.
//
// It is one line of fixed length, smaller than a disk sector, overwritten in
// place by one system call. So a crash cannot tear it, a full disk cannot refuse
// it, and it needs no fsync: it is written after the commit, and can only lag.
type headFile struct {
	path string
	file *os.File
}

func formatHead(head link) []byte {
	line := fmt.Appendf(nil, headLayout, head.seq, head.hash)
	return fmt.Appendf(line, " %08x\n", crc32.ChecksumIEEE(line))
}

func parseHead(line []byte) (link, bool) {
	var seq int64
	var hash []byte
	_, err := fmt.Sscanf(string(line), headLayout, &seq, &hash)
	head := link{seq: seq, hash: toDigest(hash)}
	return head, err == nil && bytes.Equal(line, formatHead(head))
}

// readHead reads the head. A read that overlaps a write may see part of each
// line, so one that fails its checksum is repeated.
func readHead(path string) (link, error) {
	const attempts, pause = 5, 2 * time.Millisecond
	for range attempts {
		line, err := readHeadLine(path)
		if err != nil {
			return link{}, err
		}
		if head, ok := parseHead(line); ok {
			return head, nil
		}
		time.Sleep(pause)
	}
	return link{}, errHeadGarbled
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

func (h *headFile) write(head link) (err error) {
	if h.file == nil {
		err = h.open(head)
	}
	if err == nil {
		_, err = h.file.WriteAt(formatHead(head), 0)
	}
	if err != nil {
		return fmt.Errorf("cannot write the ledger's head: %w", err)
	}
	return nil
}

// open opens the file for writing. Unless a sound one is in place, it first
// puts one there.
func (h *headFile) open(head link) (err error) {
	line, _ := os.ReadFile(h.path)
	if _, sound := parseHead(line); !sound {
		if err := h.stage(head); err != nil {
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
func (h *headFile) stage(head link) error {
	file, err := os.OpenFile(h.path+stagedSuffix, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	line := formatHead(head)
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
