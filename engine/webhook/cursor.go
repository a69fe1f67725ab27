package webhook

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/ledger"
)

const cursorName = "webhook.cursor"

// Cursor is how far the webhook of a data folder has delivered, as last saved.
// It is nil if the folder has never had one.
func Cursor(dir string) (*ledger.Position, error) {
	path := filepath.Join(dir, cursorName)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	at := new(ledger.Position)
	if err == nil {
		err = json.Unmarshal(data, at, json.RejectUnknownMembers(true))
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s (remove it to deliver from now on): %w", path, err)
	}
	return at, nil
}

// saveCursor replaces the file whole. If a power cut brings back the one before,
// deliveries are repeated and none is lost.
func saveCursor(dir string, at ledger.Position) error {
	path := filepath.Join(dir, cursorName)
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		err = errors.Join(json.MarshalWrite(file, at), file.Sync(), file.Close())
	}
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return fmt.Errorf("cannot save the webhook's cursor: %w", err)
	}
	return nil
}
