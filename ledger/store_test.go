package ledger

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"testing"
)

func TestFilesArePrivateWhateverThePath(t *testing.T) {
	t.Chdir(t.TempDir())
	dir := filepath.Join("new", "a b?mode=memory&#%41")
	l := open(t, dir, Options{})
	must(t, l.Append(detections(1, 1)).Wait())
	wantSound(t, dir, 1)

	files, err := os.ReadDir(dir)
	must(t, err)
	modes := map[string]os.FileMode{}
	for _, file := range files {
		info, err := file.Info()
		must(t, err)
		modes[file.Name()] = info.Mode()
	}
	want := map[string]os.FileMode{dbName: 0o600, dbName + "-wal": 0o600, dbName + "-shm": 0o600, headName: 0o600, lockName: 0o600}
	if info, err := os.Stat(dir); err != nil || info.Mode().Perm() != 0o700 || !reflect.DeepEqual(modes, want) {
		t.Errorf("got the folder %v (%v) and the files %v", info, err, modes)
	}
}

func TestOneWriterAtATime(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := open(t, dir, Options{})
	_, err := Open(dir, Options{})
	wantError(t, err, dir+" is in use")
	must(t, l.Append(detections(1, 1)).Wait())
	must(t, l.Close())
	record(t, dir, detections(2, 2))
	wantSound(t, dir, 2)
}

func TestOpenRefuses(t *testing.T) {
	t.Parallel()
	sql := func(statements string) func(*testing.T, string) {
		return func(t *testing.T, path string) { tamper(t, filepath.Dir(path), statements) }
	}
	for name, c := range map[string]struct {
		spoil func(t *testing.T, path string)
		want  string
	}{
		"newer format": {sql("PRAGMA user_version = 99"), "has format 99"},
		"foreign":      {sql("PRAGMA application_id = 0"), "not a Weir ledger"},
		"deleted":      {func(t *testing.T, path string) { must(t, os.Remove(path)) }, "there was one"},
		"zero bytes":   {func(t *testing.T, path string) { must(t, os.Truncate(path, 0)) }, "there was one"},
		"cut short":    {func(t *testing.T, path string) { must(t, os.Truncate(path, 20_000)) }, "is corrupt"},
		"not SQLite":   {func(t *testing.T, path string) { must(t, os.WriteFile(path, bytes.Repeat([]byte("x"), 999), 0)) }, "is corrupt"},
		"no tables": {func(t *testing.T, path string) {
			must(t, os.Remove(path))
			tamper(t, filepath.Dir(path), "VACUUM")
		}, "there was one"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			record(t, dir, Entry{Calls: []Call{call("a", Held, 1)}})
			c.spoil(t, filepath.Join(dir, dbName))
			for range 2 {
				_, err := Open(dir, Options{})
				wantError(t, err, c.want)
				_, err = OpenReader(dir)
				wantError(t, err, c.want)
			}
		})
	}
}

func TestCorruptPageIsFound(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	record(t, dir, detections(1, 200))
	path := filepath.Join(dir, dbName)
	data, err := os.ReadFile(path)
	must(t, err)
	const pageSize = 4096
	page := bytes.Index(data, []byte(detection(100).EventID)) / pageSize * pageSize
	clear(data[page : page+pageSize])
	must(t, os.WriteFile(path, data, 0))

	_, err = Open(dir, Options{})
	wantError(t, err, "is corrupt")
	wantProblems(t, dir, Problem{0, "the database is corrupt"})
}

func TestCrashDuringTheFirstOpen(t *testing.T) {
	t.Parallel()
	for name, stop := range map[string]func(t *testing.T, dir string){
		"while staging the head": func(t *testing.T, dir string) {
			must(t, os.WriteFile(filepath.Join(dir, dbName), nil, 0o600))
			must(t, os.WriteFile(filepath.Join(dir, headName+stagedSuffix), nil, 0o600))
		},
		"before naming the head": func(t *testing.T, dir string) {
			record(t, dir)
			must(t, os.Rename(filepath.Join(dir, headName), filepath.Join(dir, headName+stagedSuffix)))
			wantSound(t, dir, 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			stop(t, dir)
			record(t, dir, detections(1, 1))
			wantSound(t, dir, 1)
		})
	}
}
