// Package cli has what the commands share: their common flags, their input, and the
// errors that choose an exit status.
package cli

import (
	"errors"
	"fmt"
)

// ErrReported fails a command that has already said why.
var ErrReported = errors.New("failed")

// WrongUsage is a mistake on the command line. It exits with 2.
type WrongUsage struct{ error }

// Usage makes a [WrongUsage].
func Usage(format string, args ...any) error { return WrongUsage{fmt.Errorf(format, args...)} }

// ExitStatus ends the process with this status, and says nothing.
type ExitStatus int

func (s ExitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }
