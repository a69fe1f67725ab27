package ledger

// Commit is the outcome of the first attempt to write an entry. Entries that
// are written together share one. A nil *Commit has succeeded.
type Commit struct {
	done chan struct{}
	err  error
}

var (
	alreadyDone  = func() chan struct{} { c := make(chan struct{}); close(c); return c }()
	fullCommit   = failedCommit(ErrFull)
	closedCommit = failedCommit(ErrClosed)
)

func failedCommit(err error) *Commit { return &Commit{done: alreadyDone, err: err} }

// Wait returns nil once the entry is on disk, or says why it is not.
func (c *Commit) Wait() error {
	if c == nil {
		return nil
	}
	<-c.done
	return c.err
}

// Done is closed once [Commit.Wait] would return at once.
func (c *Commit) Done() <-chan struct{} {
	if c == nil {
		return alreadyDone
	}
	return c.done
}

func (c *Commit) finish(err error) {
	if c != nil {
		c.err = err
		close(c.done)
	}
}
