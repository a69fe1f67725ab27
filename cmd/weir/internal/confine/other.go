//go:build !linux

package confine

import "errors"

var errNotLinux = errors.New("only Linux has the namespaces that confine a command; run Weir in a Linux VM")

// Guest cannot be had on this system.
type Guest struct{ Doors }

// Open always fails.
func Open(Spec) (*Guest, error) { return nil, errNotLinux }

// Run always fails.
func (*Guest) Run(_, _ []string) (Status, error) { return Status{}, errNotLinux }

// Close does nothing.
func (*Guest) Close() {}

// Init always fails.
func Init() int { return 1 }
