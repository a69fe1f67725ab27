package ledger

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// wantProblems compares each problem's Seq, and looks for part of its Message.
func wantProblems(t *testing.T, dir string, want ...Problem) {
	t.Helper()
	got := verify(t, dir).Problems
	if !slices.EqualFunc(got, want, func(got, want Problem) bool {
		return got.Seq == want.Seq && strings.Contains(got.Message, want.Message)
	}) {
		t.Fatalf("got the problems %+v, want %+v", got, want)
	}
}

func TestVerifySeesAnEditToAnyColumn(t *testing.T) {
	t.Parallel()
	var columns string
	dir := t.TempDir()
	record(t, dir, detections(1, 5))
	must(t, outsider(t, dir).QueryRow("SELECT group_concat(name, ', ') FROM pragma_table_info('detections')").Scan(&columns))
	if columns != detectionColumns {
		t.Fatalf("the table has the columns %s", columns)
	}
	for column := range strings.SplitSeq(strings.TrimPrefix(columns, "seq, "), ", ") {
		t.Run(column, func(t *testing.T) {
			dir, value := t.TempDir(), "'7'"
			if column == "hash" {
				value = "x'07'"
			}
			record(t, dir, detections(1, 5))
			tamper(t, dir, "UPDATE detections SET "+column+" = "+value+" WHERE seq = 3")
			wantProblems(t, dir, Problem{3, "detection 3 does not match its hash"})
		})
	}
}

func TestDamageOutlivesRestarts(t *testing.T) {
	t.Parallel()
	sql := func(statements string) func(*testing.T, string) {
		return func(t *testing.T, dir string) { tamper(t, dir, statements) }
	}
	const cut, anchor = "DELETE FROM detections WHERE seq > 3", "UPDATE anchor SET (seq, hash) = (SELECT seq, hash FROM detections WHERE seq = 2);"
	for name, c := range map[string]struct {
		spoil func(t *testing.T, dir string)
		want  Problem
		// later is the problem once rows have been added, if that is another.
		later Problem
		// atOpen is whether Open notices.
		atOpen bool
	}{
		"first row":     {spoil: sql("DELETE FROM detections WHERE seq = 1"), want: Problem{1, "detection 1 is missing"}},
		"middle row":    {spoil: sql("DELETE FROM detections WHERE seq = 3"), want: Problem{3, "detection 3 is missing"}},
		"cut tail":      {spoil: sql(cut), want: Problem{4, "detections 4 to 5 are missing"}, atOpen: true},
		"emptied table": {spoil: sql("DELETE FROM detections"), want: Problem{1, "detections 1 to 5 are missing"}, atOpen: true},
		"moved anchor":  {spoil: sql(anchor + "DELETE FROM detections WHERE seq <= 2"), want: Problem{1, "shows no prune"}},
		"row before the start": {
			spoil: sql("INSERT INTO detections VALUES (-1, 0, '', '', '', '', '', '', '{}', x'00')"),
			want:  Problem{-1, "before the start"},
		},
		"cut tail and no head": {
			spoil: func(t *testing.T, dir string) {
				tamper(t, dir, cut)
				must(t, os.Remove(filepath.Join(dir, headName)))
			},
			want: Problem{0, "ledger.head is missing"}, later: Problem{4, "broken before detection 4"}, atOpen: true,
		},
		"edited head": {
			spoil: func(t *testing.T, dir string) {
				line, err := os.ReadFile(filepath.Join(dir, headName))
				must(t, err)
				must(t, os.WriteFile(filepath.Join(dir, headName), bytes.Replace(line, []byte("5 "), []byte("300 "), 1), 0))
			},
			want: Problem{0, "ledger.head is garbled"}, later: Problem{6, "broken before detection 6"}, atOpen: true,
		},
		"rebuilt chain": {
			spoil: func(t *testing.T, dir string) {
				other := t.TempDir()
				record(t, other, detections(11, 15))
				must(t, os.Rename(filepath.Join(other, dbName), filepath.Join(dir, dbName)))
			},
			want: Problem{5, "does not match the head file"}, later: Problem{6, "broken before detection 6"}, atOpen: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			record(t, dir, detections(1, 5))
			c.spoil(t, dir)
			wantProblems(t, dir, c.want)

			l := open(t, dir, Options{})
			if (l.Damage() != nil) != c.atOpen {
				t.Errorf("got the damage %v", l.Damage())
			}
			must(t, l.Append(Entry{Calls: []Call{call("a", Held, 1)}}).Wait())
			must(t, l.Close())
			wantProblems(t, dir, c.want)

			record(t, dir, detections(6, 12))
			record(t, dir, detections(13, 14))
			if c.later != (Problem{}) {
				c.want = c.later
			}
			wantProblems(t, dir, c.want)

			tamper(t, dir, "UPDATE detections SET vm = '' WHERE seq = 10")
			wantProblems(t, dir, c.want, Problem{10, "does not match its hash"})
		})
	}
}

func TestHeadMayLag(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	record(t, dir, detections(1, 3))
	old, err := os.ReadFile(filepath.Join(dir, headName))
	must(t, err)
	record(t, dir, detections(4, 5))
	must(t, os.WriteFile(filepath.Join(dir, headName), old, 0))
	wantSound(t, dir, 5)

	record(t, dir)
	tamper(t, dir, "DELETE FROM detections WHERE seq = 5")
	wantProblems(t, dir, Problem{5, "missing from the end"})
}

func TestChainMayStartAtAnAnchor(t *testing.T) {
	t.Parallel()
	for _, pruned := range []int64{2, 5} {
		dir := t.TempDir()
		record(t, dir, detections(1, 5))
		h, err := readHead(filepath.Join(dir, headName))
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, headName), head{h.link, pruned}.format(), 0))
		wantSound(t, dir, 5)
		_, err = outsider(t, dir).Exec(`UPDATE anchor SET (seq, hash) = (SELECT seq, hash FROM detections WHERE seq = ?);
			DELETE FROM detections WHERE seq <= (SELECT seq FROM anchor)`, pruned)
		must(t, err)
		wantSound(t, dir, 5-pruned)
		record(t, dir, detections(6, 6))
		wantSound(t, dir, 6-pruned)
	}
}

func TestVerifySeesAnIndexThatHidesARow(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	record(t, dir, detections(1, 5))
	tamper(t, dir, `DROP INDEX detections_vm; CREATE INDEX detections_vm ON detections (vm) WHERE seq != 3;
		PRAGMA writable_schema = ON;
		UPDATE sqlite_schema SET sql = 'CREATE INDEX detections_vm ON detections (vm)' WHERE name = 'detections_vm'`)
	wantProblems(t, dir, Problem{0, "detections_vm"})
}

func TestVerifyBesideTheWriter(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := open(t, dir, Options{})
	done := make(chan error, 1)
	go func() {
		var err error
		for n := 0; n < 200 && err == nil; n++ {
			err = l.Append(detections(1, 3)).Wait()
		}
		done <- err
	}()
	for len(done) == 0 {
		wantProblems(t, dir)
	}
	must(t, <-done)
	wantSound(t, dir, 600)
}
