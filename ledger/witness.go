package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const witnessName, witnessLayout = "ledger.witness", "weir-witness-1 %019d"

func (l *Ledger) witnessPath() string { return filepath.Join(filepath.Dir(l.store.path), witnessName) }

// Witness keeps, outside the database, a rising number that has been committed
// inside it. SQLite takes a log that was cut short for one that ended there, so
// only such a copy can show that state was lost. It is not synced, and can only lag.
func (l *Ledger) Witness(n int64) error {
	file, err := os.OpenFile(l.witnessPath(), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(checkedLine(witnessLayout, n), 0)
	return errors.Join(err, file.Close())
}

// Witnessed is the last number given to [Ledger.Witness] in this folder, or zero
// if none can be read.
func (l *Ledger) Witnessed() (n int64) {
	text, _ := os.ReadFile(l.witnessPath()) // no text has no number
	if _, err := fmt.Sscanf(string(text), witnessLayout, &n); err != nil || !bytes.Equal(text, checkedLine(witnessLayout, n)) {
		return 0
	}
	return n
}
