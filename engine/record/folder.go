package record

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/gofrs/flock"

	"github.com/weir/weir/events/lazy"
)

// shares is how many files a full recording has, so deleting one gives up little.
const shares = 16

var fileName = lazy.Regexp(`^events-([0-9]{10})\.jsonl(?:\.gz)?$`)

// IsFile reports whether path is named as a file of a recording is.
func IsFile(path string) bool { return fileName.MatchString(filepath.Base(path)) }

// Files returns the paths of a recording's files, oldest first.
func Files(dir string) (paths []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if IsFile(entry.Name()) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths, err
}

type part struct {
	path string
	size int64
}

// folder rotates a recording's files. It never appends to one that it did not
// start, so a line torn by a crash stays the last of its file.
type folder struct {
	dir    string
	lock   *flock.Flock
	most   int64
	parts  []part // oldest first
	total  int64
	number int64
	file   *os.File // the last of parts, or nil before the first write to it
}

func openFolder(dir string, most int64) (*folder, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	f := &folder{dir: dir, most: most, lock: flock.New(dir, flock.SetFlag(os.O_RDONLY))}
	if locked, err := f.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("another process is recording to %s", dir)
	}
	if err := f.survey(); err != nil {
		return nil, errors.Join(err, f.lock.Unlock())
	}
	return f, nil
}

// survey takes stock of an earlier recording, and finds out whether files can be made.
func (f *folder) survey() error {
	paths, err := Files(f.dir)
	if err != nil {
		return err
	}
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		f.parts, f.total = append(f.parts, part{path, info.Size()}), f.total+info.Size()
		f.number, _ = strconv.ParseInt(fileName.FindStringSubmatch(info.Name())[1], 10, 64) // ten digits fit
	}
	if err := f.begin(); err != nil {
		return err
	}
	return f.makeRoom(0)
}

// write appends whole lines, or nothing.
func (f *folder) write(lines []byte) error {
	size := int64(len(lines))
	if f.file != nil && f.last().size > 0 && f.last().size+size > f.most/shares {
		if err := f.end(); err != nil {
			return err
		}
	}
	if f.file == nil {
		if err := f.begin(); err != nil {
			return err
		}
	}
	if err := f.makeRoom(size); err != nil {
		return err
	}
	if _, err := f.file.WriteAt(lines, f.last().size); err != nil {
		return errors.Join(err, f.file.Truncate(f.last().size))
	}
	f.last().size += size
	f.total += size
	return nil
}

func (f *folder) last() *part { return &f.parts[len(f.parts)-1] }

func (f *folder) begin() (err error) {
	f.number++
	path := filepath.Join(f.dir, fmt.Sprintf("events-%010d.jsonl", f.number))
	if f.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		f.parts = append(f.parts, part{path: path})
	}
	return err
}

func (f *folder) end() error {
	file := f.file
	f.file = nil
	return file.Close()
}

func (f *folder) makeRoom(size int64) error {
	for f.total+size > f.most && len(f.parts) > 1 {
		if err := os.Remove(f.parts[0].path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		f.total, f.parts = f.total-f.parts[0].size, f.parts[1:]
	}
	return nil
}

func (f *folder) close() (err error) {
	if f.file != nil {
		err = errors.Join(f.file.Sync(), f.end())
		// Restarts with no events between them must not pile up empty files.
		if f.last().size == 0 && len(f.parts) > 1 {
			err = errors.Join(err, os.Remove(f.last().path))
		}
	}
	return errors.Join(err, f.lock.Unlock())
}
