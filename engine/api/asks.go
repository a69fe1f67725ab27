package api

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// AsksRequest is the body of weir.v1.admin.asks. An empty field picks all.
type AsksRequest struct {
	Corp    string `json:"corp,omitempty"`
	Profile string `json:"profile,omitempty"`
	VM      string `json:"vm,omitempty"`
	// After is the Next of the page before.
	After string `json:"after,omitempty"`
}

// AsksPage is the pending asks, oldest first, or as many as fit a message.
type AsksPage struct {
	Asks []events.AskRecord `json:"asks"`
	// Next is set when there are more.
	Next string `json:"next,omitempty"`
}

func listAsks(eng *engine.Engine, req AsksRequest) (page AsksPage) {
	place := func(a events.AskRecord) string { return fmt.Sprintf("%019d.%s", a.Time.UnixNano(), a.ID) }
	page.Asks = slices.DeleteFunc(eng.Asks(), func(a events.AskRecord) bool {
		return req.Corp != "" && req.Corp != a.Corp || req.Profile != "" && req.Profile != a.Profile ||
			req.VM != "" && req.VM != a.VM || req.After != "" && place(a) <= req.After
	})
	size := 0
	for i, a := range page.Asks {
		data, _ := json.Marshal(a, writing) // only its length is wanted
		if size += len(data); size > pageBytes && i > 0 {
			return AsksPage{page.Asks[:i], place(page.Asks[i-1])}
		}
	}
	return page
}

// Answer is the body of weir.v1.admin.asks.approve and .deny.
type Answer struct {
	// ID is left out over HTTP, where it is in the path.
	ID string `json:"id,omitempty"`
	// By is who the ledger says answered.
	By string `json:"by,omitempty"`
	// For makes an approval waive the ask's rules for their keys that long: "10m".
	For string `json:"for,omitempty"`
}

var errBadAnswer = errors.New("bad request")

func answer(eng *engine.Engine, approve bool, a Answer) (events.AskRecord, error) {
	if len(a.By) > 256 {
		return events.AskRecord{}, fmt.Errorf("%w: by is longer than 256 bytes", errBadAnswer)
	}
	if !approve {
		return eng.Deny(a.ID, a.By)
	}
	var span time.Duration
	if a.For != "" {
		var err error
		if span, err = ParseSpan(a.For); err != nil {
			return events.AskRecord{}, fmt.Errorf("%w: for %.32q: %w", errBadAnswer, a.For, err)
		}
		if span > budgets.MaxWindow {
			return events.AskRecord{}, fmt.Errorf("%w: a rule cannot be waived for more than %dd", errBadAnswer, budgets.MaxWindow/(24*time.Hour))
		}
	}
	return eng.Approve(a.ID, a.By, span)
}

func asks(eng *engine.Engine, w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	page := listAsks(eng, AsksRequest{q.Get("corp"), q.Get("profile"), q.Get("vm"), q.Get("after")})
	respond(w, http.StatusOK, struct {
		AsksPage
		warnings
	}{page, warningsOf(w)})
}

func answerHandler(eng *engine.Engine, approve bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		a := Answer{By: "api"}
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 4096))
		if err == nil && len(body) > 0 {
			err = json.Unmarshal(body, &a, json.RejectUnknownMembers(true))
		}
		if err != nil {
			fail(w, http.StatusBadRequest, fmt.Errorf(`the body may be empty, or {"by":NAME,"for":"10m"}: %w`, err))
			return
		}
		a.ID = r.PathValue("id")
		switch record, err := answer(eng, approve, a); {
		case err == nil:
			respond(w, http.StatusOK, record)
		case errors.Is(err, errBadAnswer):
			fail(w, http.StatusBadRequest, err)
		case errors.Is(err, engine.ErrNoSuchAsk):
			fail(w, http.StatusNotFound, err)
		case errors.Is(err, engine.ErrAnswered):
			fail(w, http.StatusConflict, err)
		default:
			fail(w, http.StatusServiceUnavailable, err)
		}
	}
}
