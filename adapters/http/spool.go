package http

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
)

// inMemory is how much of a held body stays off the disk.
const inMemory = 64 << 10

var errSpool = errors.New("the body could not be held in a temporary file")

// spool is a queue of bytes that is written and then read. Its file has no name,
// so nothing of a body outlives the process.
type spool struct {
	head          bytes.Buffer
	file          *os.File
	written, read int64 // of the file
}

func (s *spool) size() int64 { return int64(s.head.Len()) + s.written - s.read }

func (s *spool) write(p []byte) (err error) {
	if s.file == nil && s.head.Len()+len(p) <= inMemory {
		s.head.Write(p)
		return nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "weir-body-*"); err == nil {
			err = os.Remove(s.file.Name())
		}
	}
	if err == nil {
		_, err = s.file.Write(p)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errSpool, err)
	}
	s.written += int64(len(p))
	return nil
}

func (s *spool) Read(p []byte) (int, error) {
	if s.head.Len() > 0 || s.file == nil {
		return s.head.Read(p)
	}
	n, err := io.NewSectionReader(s.file, s.read, s.written-s.read).Read(p)
	s.read += int64(n)
	return n, err
}

// sum is the SHA-256 of what is queued.
func (s *spool) sum() ([]byte, error) {
	hash := sha256.New()
	hash.Write(s.head.Bytes())
	if s.file != nil {
		if _, err := io.Copy(hash, io.NewSectionReader(s.file, s.read, s.written-s.read)); err != nil {
			return nil, fmt.Errorf("%w: %w", errSpool, err)
		}
	}
	return hash.Sum(nil), nil
}

func (s *spool) discard() {
	if s.file != nil {
		_ = s.file.Close()
	}
	*s = spool{}
}
