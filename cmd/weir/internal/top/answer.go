package top

import (
	"context"
	"fmt"

	tea "charm.land/bubbletea/v2"

	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/events"
)

// answer is the end of an operation's name.
type answer string

const approve, deny answer = "approve", "deny"

var answerKeys = map[string]answer{"a": approve, "d": deny}

// answered is the engine's reply to an answer.
type answered struct {
	ask events.AskRecord
	err error
}

// unread says that the sheet asks for an approval, and has more below the screen.
func (m *model) unread() bool {
	return m.sheet.answer == approve && (m.tooSmall() || m.sheet.first < m.sheetEnd())
}

// confirm answers the ask on the sheet, whatever has happened to the list under it.
func (m *model) confirm() tea.Cmd {
	if m.unread() {
		return nil
	}
	operation, request := "asks."+string(m.sheet.answer), api.Answer{ID: m.sheet.ask, By: m.Operator}
	m.sheet = nil
	return func() tea.Msg {
		ctx, cancel := context.WithTimeout(m.ctx, callTimeout)
		defer cancel()
		var a answered
		a.err = m.Client.Admin(ctx, operation, request, &a.ask)
		return a
	}
}

func (m *model) report(a answered) {
	if a.err != nil {
		m.notice = cell{text: "The answer failed: " + a.err.Error(), style: &danger}
		return
	}
	verb := "Denied"
	if a.ask.Status == events.AskApproved {
		verb = "Approved"
	}
	m.notice = cell{text: fmt.Sprintf("%s %s for %s.", verb, m.Describe(a.ask.Event), a.ask.VM), style: &good}
}
