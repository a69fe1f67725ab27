package top

import (
	"context"
	"errors"
	"slices"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/weir/weir/events"
)

// model is all that is on the screen. Commands run apart from it, and use only
// Config, ctx and now.
type model struct {
	Config
	ctx  context.Context
	now  func() time.Time
	feed feed

	// snapshot is the last poll that succeeded, and down why a later one did not.
	snapshot
	down  error
	round int
	rates rates

	width, height int
	pane          pane
	tables        [paneCount]table
	cursors       [paneCount]cursor
	sheet         *sheet
	filter        filter
	// typing says that keys go to draft, the next filter.
	typing bool
	draft  string
	// notice stays in the last line until the next key.
	notice cell
}

func newModel(ctx context.Context, cfg Config, now func() time.Time) *model {
	return &model{Config: cfg, ctx: ctx, now: now, filter: parseFilter(cfg.Filter)}
}

func (m *model) Init() tea.Cmd { return m.poll() }

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	var cmd tea.Cmd
	switch msg := msg.(type) {
	case tea.WindowSizeMsg:
		m.width, m.height = msg.Width, msg.Height
	case tea.KeyPressMsg:
		cmd = m.press(msg)
	case tea.PasteMsg:
		if m.typing {
			m.write(msg.Content)
		}
	case due:
		if msg.round == m.round {
			cmd = m.poll()
		}
	case polled:
		if msg.round == m.round {
			m.refresh(msg)
			cmd = m.schedule(msg)
		}
	case answered:
		m.report(msg)
		cmd = m.poll()
	}
	m.scroll()
	return m, cmd
}

func (m *model) refresh(p polled) {
	if m.down = p.err; errors.Is(p.err, context.DeadlineExceeded) {
		m.down = errors.New("no answer within " + callTimeout.String())
	}
	if p.err != nil {
		return
	}
	if !m.at.IsZero() {
		m.rates.add(&m.snapshot, &p.snapshot)
	}
	m.snapshot = p.snapshot
	m.tabulate()
	if s := m.sheet; s != nil && s.ask != "" && !slices.ContainsFunc(m.asks, func(a events.AskRecord) bool { return a.ID == s.ask }) {
		m.sheet, m.notice = nil, cell{text: "That ask is no longer pending.", style: &warning}
	}
}

// cursor is the selected row of a pane. With no id it keeps to its place, so the
// top of a pane that nobody has moved in is always the fullest or the newest.
type cursor struct {
	id           string
	index, first int
}

func (c *cursor) find(rows []row) {
	if i := slices.IndexFunc(rows, func(r row) bool { return r.id == c.id }); i >= 0 {
		c.index = i
	} else {
		c.id, c.index = "", max(min(c.index, len(rows)-1), 0)
	}
}

func (m *model) move(by int) {
	rows, c := m.tables[m.pane].rows, &m.cursors[m.pane]
	if len(rows) == 0 {
		return
	}
	c.index = max(min(c.index+by, len(rows)-1), 0)
	if c.id = rows[c.index].id; c.index == 0 && m.pane != asksPane {
		c.id = ""
	}
}

// scroll keeps the selected row on the screen, and a sheet within its ends.
func (m *model) scroll() {
	c, room := &m.cursors[m.pane], max(m.tableHeight()-1, 1)
	c.first = max(min(c.first, c.index, len(m.tables[m.pane].rows)-room), c.index-room+1, 0)
	if s := m.sheet; s != nil {
		s.first = max(min(s.first, m.sheetEnd()), 0)
	}
}

// sheetEnd is the first line on the screen once the sheet's last is there too.
func (m *model) sheetEnd() int { return len(m.sheet.lines(m.width)) - m.sheetHeight() }
