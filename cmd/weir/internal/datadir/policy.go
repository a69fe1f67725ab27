package datadir

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json"
)

const policyFile, seedFile = "policy.json", "placeholder.seed"

// Policy says where a running engine's policy comes from, so that weir run can keep
// its guest away from there. The paths are absolute.
type Policy struct {
	Rules  []string `json:"rules,omitempty"`
	Packs  []string `json:"packs,omitempty"`
	Prices string   `json:"prices,omitempty"`
	// Private are its keys and recordings outside the data folder.
	Private []string `json:"private,omitempty"`
	// WhileRuns says that the engine stops with the last run.
	WhileRuns bool `json:"while_runs,omitzero"`
}

// WritePolicy records it in dir until the returned function is called.
func WritePolicy(dir string, policy Policy) (remove func(), err error) {
	return writeJSON(filepath.Join(dir, policyFile), policy)
}

// ReadPolicy is empty when no engine has recorded any.
func ReadPolicy(dir string) (policy Policy) {
	if data, err := os.ReadFile(filepath.Join(dir, policyFile)); err == nil {
		_ = json.Unmarshal(data, &policy) // It is written whole or not at all.
	}
	return policy
}

// PlaceholderSeed returns what the placeholders of secrets follow from, and makes it on first use.
func PlaceholderSeed(dir string) ([]byte, error) {
	path := filepath.Join(dir, seedFile)
	if seed, err := os.ReadFile(path); !errors.Is(err, os.ErrNotExist) {
		return seed, err
	}
	// Of processes that start together, the first to link its file wins.
	own := path + "." + rand.Text()
	defer os.Remove(own)
	if err := errors.Join(os.MkdirAll(dir, 0o700), WriteFile(own, []byte(rand.Text()))); err != nil {
		return nil, err
	}
	_ = os.Link(own, path)
	return os.ReadFile(path)
}
