// Package lazy compiles the patterns in Weir's own source when they are first used.
// weir hook starts before every tool call, and needs next to none of them.
package lazy

import (
	"os"
	"regexp"
	"strings"
	"sync"
)

// Pattern is a regular expression. Its methods are those of [regexp.Regexp].
type Pattern struct{ compiled func() *regexp.Regexp }

// Regexp is [regexp.MustCompile], put off. In a test binary it is not put off, so that
// a bad pattern fails every test of its package.
func Regexp(expression string) *Pattern {
	p := &Pattern{sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })}
	if len(os.Args) > 0 && strings.HasSuffix(os.Args[0], ".test") {
		p.compiled()
	}
	return p
}

// Compiled gives the methods that a Pattern lacks.
func (p *Pattern) Compiled() *regexp.Regexp { return p.compiled() }

// Match is [regexp.Regexp.Match].
func (p *Pattern) Match(text []byte) bool { return p.compiled().Match(text) }

// MatchString is [regexp.Regexp.MatchString].
func (p *Pattern) MatchString(text string) bool { return p.compiled().MatchString(text) }

// FindStringSubmatch is [regexp.Regexp.FindStringSubmatch].
func (p *Pattern) FindStringSubmatch(text string) []string {
	return p.compiled().FindStringSubmatch(text)
}

// ReplaceAllString is [regexp.Regexp.ReplaceAllString].
func (p *Pattern) ReplaceAllString(text, replacement string) string {
	return p.compiled().ReplaceAllString(text, replacement)
}
