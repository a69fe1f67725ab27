package api

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/engine"
)

// rowChange names the counter of one row, and a grant's top-up.
type rowChange struct {
	engine.CounterFilter
	Amount string `json:"amount,omitempty"`
}

// byConsole is who the ledger says made a change.
const byConsole = "console"

func (c *Console) grant(row rowChange) (reply ChangeReply, err error) {
	reply.Count = 1
	reply.Counter, reply.Until, err = c.engine.Grant(row.CounterFilter, row.Amount, byConsole)
	return reply, err
}

func (c *Console) reset(row rowChange) (reply ChangeReply, err error) {
	reply.Count, err = c.engine.Reset(row.CounterFilter, byConsole)
	return reply, err
}

// changeRow applies a change to exactly one live counter. A filter that is short of
// a name would otherwise reset counters that the operator never saw.
func (c *Console) changeRow(change func(rowChange) (ChangeReply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var row rowChange
		if err := json.UnmarshalRead(http.MaxBytesReader(w, r.Body, 64<<10), &row, json.RejectUnknownMembers(true)); err != nil {
			fail(w, http.StatusBadRequest, fmt.Errorf("the body must name a counter: %w", err))
			return
		}
		if row.Rule == "" || row.Corp == "" {
			fail(w, http.StatusBadRequest, errors.New("the body must name the counter's rule and corp"))
			return
		}
		switch _, live := c.engine.Counters(row.CounterFilter, 1); {
		case live == 0:
			fail(w, http.StatusNotFound, errors.New("the counter is gone: its window has emptied, or its rule has changed"))
			return
		case live > 1:
			fail(w, http.StatusConflict, fmt.Errorf("%d counters go by these names, so none was changed; weir counters reset takes several", live))
			return
		}
		reply, err := change(row)
		c.scans.forget()
		switch {
		case err == nil:
			respond(w, http.StatusOK, reply)
		case c.engine.Err() != nil:
			fail(w, http.StatusServiceUnavailable, err)
		default:
			fail(w, http.StatusBadRequest, err)
		}
	}
}
