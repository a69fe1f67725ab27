// Package datadir keeps the small files beside the ledger through which local
// commands find a running engine: its token and its addresses.
package datadir

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
)

const tokenFile, endpointsFile = "token", "endpoints.json"

// Default is the data folder of a user who names none.
func Default() string {
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "weir")
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "state", "weir")
	}
	return "weir-data"
}

// Token returns the operator token: WEIR_TOKEN, or else the one in dir. The
// error wraps [fs.ErrNotExist] when there is neither.
func Token(dir string) (string, error) {
	if token := strings.TrimSpace(os.Getenv("WEIR_TOKEN")); token != "" {
		return token, nil
	}
	path := filepath.Join(dir, tokenFile)
	data, err := os.ReadFile(path)
	token := strings.TrimSpace(string(data))
	if err == nil && token == "" {
		err = fmt.Errorf("%s is empty; remove it to have a new token made", path)
	}
	return token, err
}

// EnsureToken is [Token], but makes one in dir if there is none.
func EnsureToken(dir string) (string, error) {
	token, err := Token(dir)
	if errors.Is(err, fs.ErrNotExist) {
		token = rand.Text()
		err = WriteFile(filepath.Join(dir, tokenFile), []byte(token+"\n"))
	}
	return token, err
}

// Endpoints is where a running engine listens, by listener: bus, api, dns and so
// on. The entry nats is the URL that a local command should use.
type Endpoints map[string]string

// WriteEndpoints records them in dir until the returned function is called.
func WriteEndpoints(dir string, endpoints Endpoints) (remove func(), err error) {
	return writeJSON(filepath.Join(dir, endpointsFile), endpoints)
}

func writeJSON[T any](path string, value T) (remove func(), err error) {
	data, err := json.Marshal(value, json.Deterministic(true))
	if err != nil {
		return nil, err
	}
	return func() { _ = os.Remove(path) }, WriteFile(path, append(data, '\n'))
}

// ReadEndpoints returns nil when no engine has recorded any.
func ReadEndpoints(dir string) Endpoints {
	var endpoints Endpoints
	if data, err := os.ReadFile(filepath.Join(dir, endpointsFile)); err != nil || json.Unmarshal(data, &endpoints) != nil {
		return nil
	}
	return endpoints
}

// WriteFile replaces a file whole or not at all, readable by its owner only.
func WriteFile(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
