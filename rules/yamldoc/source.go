package yamldoc

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/goccy/go-yaml/token"

	"github.com/weir/weir/events"
)

// maxProblems bounds the work that a file full of mistakes can cause.
const maxProblems = 1000

// maxSearchedLine, in bytes, does the same for a line full of them.
const maxSearchedLine = 4096

// position is a line and a character in it, both from 1. The zero position
// stands for the whole file.
type position struct{ line, column int }

// source is one file's text, and where its problems go.
type source struct {
	name string
	// lines is the text as written. masked has the same shape, with a
	// placeholder for each of refs.
	lines, masked []string
	refs          []string
	lookupEnv     func(string) (string, bool)
	problems      *Problems
	reported      int
	// misleading, if there are any, are reported in place of the problems that they cause.
	misleading []misleading
}

func (s *source) problem(at position, message string) Problem {
	p := Problem{File: s.name, Line: min(at.line, len(s.lines)), Column: max(at.column, min(at.line, 1)), Message: message}
	if p.Line > 0 {
		p.Source = s.lines[p.Line-1]
		p.Message += invisibleNote(p.Source, p.Column)
	}
	return p
}

func (s *source) errorf(at position, format string, args ...any) {
	if s.reported++; s.reported > maxProblems {
		return
	}
	if s.misleading == nil {
		*s.problems = append(*s.problems, s.problem(at, fmt.Sprintf(format, args...)))
		return
	}
	// Callers tell a failure by the list growing, so a later call repeats one, which Sorted drops.
	count := 1
	if s.reported == 1 {
		count = min(len(s.misleading), maxProblems)
	}
	for _, m := range s.misleading[:count] {
		p := s.problem(m.at, "")
		p.Message = m.message()
		*s.problems = append(*s.problems, p)
	}
}

// decode fills in lines from the bytes of a file, and returns them joined by LF.
func (s *source) decode(data []byte) (string, bool) {
	if len(data) > MaxFileBytes {
		s.errorf(position{}, "the file is larger than %d MiB; split it into several", MaxFileBytes>>20)
		return "", false
	}
	data, err := io.ReadAll(events.UTF8(bytes.NewReader(data)))
	if err != nil {
		s.errorf(position{}, "the file is not text: %v", err)
		return "", false
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	s.lines = strings.Split(text, "\n")
	for i, line := range s.lines {
		column := 0
		for offset, r := range line {
			column++
			if r == utf8.RuneError && !strings.HasPrefix(line[offset:], "\uFFFD") || r < ' ' && r != '\t' {
				s.errorf(position{i + 1, column}, "byte 0x%02x is not text; save the file as UTF-8", line[offset])
				return "", false
			}
		}
	}
	return text, true
}

// start finds where a token begins. The lexer counts the blanks that follow a
// plain scalar into its column, and leaves out a tab before it, so the nearest
// place on the line that holds the token's first word is taken.
func (s *source) start(at position, text string) position {
	word, _, _ := strings.Cut(text, " ")
	if at.line < 1 || at.line > len(s.masked) || word == "" || len(s.masked[at.line-1]) > maxSearchedLine {
		return at
	}
	line := []rune(s.masked[at.line-1])
	for distance := range len(line) + 1 {
		for _, i := range [...]int{at.column - 1 - distance, at.column - 1 + distance} {
			if i >= 0 && i < len(line) && strings.HasPrefix(string(line[i:]), word) {
				return position{at.line, i + 1}
			}
		}
	}
	return at
}

// follow finds the character at index in a scalar's text, which begins at or
// after from. Quoting, escapes and folding only drop characters or change
// blanks, so it is enough to look for each other character in turn.
func (s *source) follow(from position, text []rune, index int) position {
	if from.line < 1 || from.line > len(s.masked) {
		return from
	}
	found, row, next := from, from.line-1, max(from.column-1, 0)
	line := []rune(s.masked[row])
	for _, want := range text[:min(index+1, len(text))] {
		if unicode.IsSpace(want) && !isInvisible(want) {
			continue
		}
		for ; next >= len(line) || line[next] != want; next++ {
			if next < len(line) {
				continue
			}
			if row++; row == len(s.masked) {
				return from
			}
			line, next = []rune(s.masked[row]), -1
		}
		next++
		found = position{row + 1, next}
	}
	if index >= len(text) {
		found.column++
	}
	return found
}

func positionOf(t *token.Token) position {
	if t == nil || t.Position == nil {
		return position{}
	}
	return position{t.Position.Line, t.Position.Column}
}
