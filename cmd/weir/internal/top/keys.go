package top

import (
	"strings"
	"unicode/utf8"

	tea "charm.land/bubbletea/v2"
)

const maxFilterBytes = 512

func (m *model) press(key tea.KeyPressMsg) tea.Cmd {
	name := key.String()
	m.notice = cell{}
	switch {
	case name == "ctrl+c":
		return tea.Quit
	case m.typing:
		return m.edit(key)
	case m.sheet != nil:
		return m.pressOnSheet(name)
	}
	switch name {
	case "q":
		return tea.Quit
	case "1", "2", "3", "4", "5":
		m.pane = pane(name[0] - '1')
	case "tab", "right":
		m.pane = (m.pane + 1) % paneCount
	case "shift+tab", "left":
		m.pane = (m.pane + paneCount - 1) % paneCount
	case "/":
		m.typing, m.draft = true, m.filter.text
	case "esc":
		return m.setFilter("")
	case "?":
		m.sheet = helpSheet()
	case "enter":
		m.open()
	case "a", "d":
		if m.pane == overviewPane {
			m.pane = asksPane
		} else if m.pane == asksPane && m.open() {
			m.sheet.answer = answerKeys[name]
		}
	default:
		m.move(distance(name, m.tableHeight()-1))
	}
	return nil
}

// distance is how many lines a key moves by, which is zero for other keys.
func distance(key string, page int) int {
	const all = 1 << 30
	return map[string]int{
		"down": 1, "j": 1, "up": -1, "k": -1, "pgdown": max(page, 1), "space": max(page, 1), "pgup": -max(page, 1),
		"end": all, "G": all, "home": -all, "g": -all,
	}[key]
}

func (m *model) open() bool {
	rows := m.tables[m.pane].rows
	if len(rows) > 0 {
		m.sheet = recordSheet(strings.TrimSuffix(paneNames[m.pane], "s"), rows[m.cursors[m.pane].index].record)
	}
	return len(rows) > 0
}

func (m *model) pressOnSheet(key string) tea.Cmd {
	s := m.sheet
	switch by := distance(key, m.sheetHeight()); {
	case by != 0:
		s.first += by
	case s.answer != "" && key == "Y":
		return m.confirm()
	case s.answer != "":
		m.sheet, m.notice = nil, cell{text: "Not answered. Only a capital Y confirms."}
	case s.ask != "" && answerKeys[key] != "":
		s.answer = answerKeys[key]
	case key == "esc", key == "enter", key == "q", key == "?":
		m.sheet = nil
	}
	return nil
}

func (m *model) edit(key tea.KeyPressMsg) tea.Cmd {
	switch key.String() {
	case "enter":
		m.typing = false
		return m.setFilter(m.draft)
	case "esc":
		m.typing = false
	case "backspace":
		_, size := utf8.DecodeLastRuneInString(m.draft)
		m.draft = m.draft[:len(m.draft)-size]
	case "ctrl+u":
		m.draft = ""
	default:
		m.write(key.Text)
	}
	return nil
}

func (m *model) write(text string) {
	if len(m.draft)+len(text) <= maxFilterBytes {
		m.draft += text
	}
}

func (m *model) setFilter(text string) tea.Cmd {
	if text == m.filter.text {
		return nil
	}
	m.filter = parseFilter(text)
	m.tabulate()
	return m.poll()
}
