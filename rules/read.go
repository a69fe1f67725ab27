package rules

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/weir/weir/rules/yamldoc"
)

// File is the text of a rule file or a test file. Name is what messages call it.
type File struct {
	Name string
	Text []byte
}

// Files is what some paths hold. Tests are the files named *_test.yaml or
// *_test.yml.
type Files struct{ Rules, Tests []File }

// Read reads files and folders. Of a folder it takes the .yaml and .yml files,
// in order of name, and leaves sub-folders, dot-files and editors' backups. A
// named rule file brings the NAME_test.yaml beside it. Links are followed, and
// a file that is reached twice is read once. A path that yields no rule file is
// an error.
func Read(paths ...string) (Files, error) {
	if len(paths) == 0 {
		return Files{}, errors.New("no rule file or folder was given")
	}
	r := reader{open: func(name string) (fs.File, error) { return os.Open(name) }, stat: os.Stat}
	for _, name := range paths {
		if err := r.readPath(name); err != nil {
			return Files{}, err
		}
	}
	return r.files, nil
}

// ReadFS reads the folder dir of fsys as [Read] does. In the names of its files,
// label stands for the folder.
func ReadFS(fsys fs.FS, dir, label string) (Files, error) {
	inside := func(name string) string { return path.Join(dir, filepath.Base(name)) }
	r := reader{
		open: func(name string) (fs.File, error) { return fsys.Open(inside(name)) },
		stat: func(name string) (fs.FileInfo, error) { return fs.Stat(fsys, inside(name)) },
	}
	entries, err := fs.ReadDir(fsys, dir)
	if err != nil {
		return Files{}, unreadable(label, err)
	}
	if err := r.readFolder(label, entries); err != nil {
		return Files{}, err
	}
	return r.files, nil
}

type reader struct {
	open  func(name string) (fs.File, error)
	stat  func(name string) (fs.FileInfo, error)
	files Files
	seen  []fs.FileInfo
}

func (r *reader) readPath(name string) error {
	info, err := r.stat(name)
	if err != nil {
		return unreadable(name, err)
	}
	if info.IsDir() {
		entries, err := os.ReadDir(name)
		if err != nil {
			return unreadable(name, err)
		}
		return r.readFolder(name, entries)
	}
	if isTest(name) {
		return fmt.Errorf("%s holds tests, not rules; name its rule file or its folder", name)
	}
	if err := r.readFile(name, info); err != nil {
		return err
	}
	// A folder that cannot be listed has no tests to offer.
	siblings, _ := os.ReadDir(filepath.Dir(name))
	for _, sibling := range siblings {
		if isTest(sibling.Name()) && strings.EqualFold(stem(sibling.Name()), stem(filepath.Base(name))+"_test") {
			if _, err := r.readEntry(filepath.Join(filepath.Dir(name), sibling.Name())); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *reader) readFolder(folder string, entries []fs.DirEntry) error {
	found := false
	for _, entry := range entries {
		if name := entry.Name(); isYAML(name) && !strings.ContainsAny(name[:1], ".#~") {
			isFile, err := r.readEntry(filepath.Join(folder, name))
			if err != nil {
				return err
			}
			found = found || isFile && !isTest(name)
		}
	}
	if !found {
		return fmt.Errorf("%s holds no rule file (*.yaml or *.yml; sub-folders are not searched)", folder)
	}
	return nil
}

// readEntry reads what was found in a folder, unless it is no plain file. A
// broken link is an error, because its rules would be missed.
func (r *reader) readEntry(name string) (isFile bool, err error) {
	info, err := r.stat(name)
	if err != nil {
		return false, unreadable(name, err)
	}
	if !info.Mode().IsRegular() {
		return false, nil
	}
	return true, r.readFile(name, info)
}

func (r *reader) readFile(name string, info fs.FileInfo) error {
	if slices.ContainsFunc(r.seen, func(other fs.FileInfo) bool { return os.SameFile(info, other) }) {
		return nil
	}
	r.seen = append(r.seen, info)
	in, err := r.open(name)
	if err != nil {
		return unreadable(name, err)
	}
	// One byte too many is enough for the parser to refuse the file.
	text, err := io.ReadAll(io.LimitReader(in, yamldoc.MaxFileBytes+1))
	if err := errors.Join(err, in.Close()); err != nil {
		return unreadable(name, err)
	}
	if isTest(name) {
		r.files.Tests = append(r.files.Tests, File{name, text})
	} else {
		r.files.Rules = append(r.files.Rules, File{name, text})
	}
	return nil
}

func unreadable(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read rules from %s: %w", name, err)
}

func isYAML(name string) bool {
	extension := strings.ToLower(filepath.Ext(name))
	return extension == ".yaml" || extension == ".yml"
}

func isTest(name string) bool {
	return isYAML(name) && strings.HasSuffix(strings.ToLower(stem(name)), "_test")
}

func stem(name string) string { return strings.TrimSuffix(name, filepath.Ext(name)) }
