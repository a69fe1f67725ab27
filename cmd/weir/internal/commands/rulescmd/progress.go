package rulescmd

import (
	"fmt"
	"os"
	"sync/atomic"
	"time"
)

// progress reads a file, and keeps a line on standard error that says how far.
type progress struct {
	name     string
	file     *os.File
	size     int64 // zero when not known
	read     atomic.Int64
	on, seen bool
	next     time.Time
}

const progressEvery = 100 * time.Millisecond

func newProgress(name string, file *os.File, on bool) *progress {
	p := &progress{name: name, file: file, on: on}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		p.size = info.Size()
	}
	return p
}

func (p *progress) Read(buf []byte) (int, error) {
	n, err := p.file.Read(buf)
	p.read.Add(int64(n))
	return n, err
}

func (p *progress) show(count int64) {
	if !p.on || count%1024 != 0 || time.Now().Before(p.next) {
		return
	}
	p.next, p.seen = time.Now().Add(progressEvery), true
	share := ""
	if p.size > 0 {
		share = fmt.Sprintf("%d%%, ", 100*p.read.Load()/p.size)
	}
	fmt.Fprintf(os.Stderr, "\r\x1b[K%s: %s%d events", p.name, share, count)
}

func (p *progress) clear() {
	if p.seen {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
		p.seen = false
	}
}
