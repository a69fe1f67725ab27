package released

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	commandList = regexp.MustCompile(`(?m)^.*Commands:\n((?:  .+\n)+)`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?  +(.*)$`)
	flagDefault = regexp.MustCompile(`\(default ([^()]+)\)$`)

	// hiddenFlags are released, though no help lists them.
	hiddenFlags = map[string][]string{"weir ledger export": {"--json"}}

	// samples tell the types apart. The help cannot: it has a word of the author's
	// choice in place of the type. A flag must take each sample that it once took.
	samples = []string{"text", "off", "3", "-3", "0.5", "5000000000", "1h30m", "7d", "2GiB", "127.0.0.1:1", "a=b"}
)

// flag is one line of a command's help.
type flag struct {
	line, name, shorthand string
	takesValue, repeats   bool
	// byDefault is empty if the help states no default.
	byDefault string
}

func flagsIn(help string) (flags []flag) {
	_, help, _ = strings.Cut(help, "\nFlags:\n")
	for _, m := range flagLine.FindAllStringSubmatch(help, -1) {
		f := flag{
			line: m[2] + m[3] + " " + m[4], name: m[2], shorthand: m[1], takesValue: m[3] != "",
			repeats: strings.Contains(m[4], "repeated") || m[3] == " stringArray" || m[3] == " strings",
		}
		if stated := flagDefault.FindStringSubmatch(m[4]); stated != nil {
			f.byDefault = strings.Trim(stated[1], `"`)
		}
		flags = append(flags, f)
	}
	return flags
}

// help has a command parse flags without running it.
func (b build) help(path []string, flags ...string) (text string, parsed bool) {
	cmd := exec.Command(b.weir, slices.Concat(path, []string{"--help"}, flags)...)
	cmd.Env = []string{}
	out, err := cmd.Output()
	return string(out), err == nil
}

// accepted returns those of flags that a command parses.
func (b build) accepted(path, flags []string) []string {
	if _, parsed := b.help(path, flags...); parsed {
		return flags
	}
	if len(flags) <= 1 {
		return nil
	}
	half := len(flags) / 2
	return slices.Concat(b.accepted(path, flags[:half]), b.accepted(path, flags[half:]))
}

// compareCommands checks the command at path and those under it. Commands share
// many flags, so taken remembers the arguments that each line of help accepts.
func compareCommands(t *testing.T, old, current build, path []string, taken map[string][]string) {
	name := strings.Join(append([]string{"weir"}, path...), " ")
	oldHelp, _ := old.help(path)
	oldFlags := flagsIn(oldHelp)
	if len(oldFlags) == 0 {
		t.Fatalf("the help of the released %s cannot be read:\n%s", name, oldHelp)
	}
	// An unknown command gets its parent's help.
	help, _ := current.help(path)
	if !strings.Contains(help, "Usage:\n  "+name+" ") && !strings.Contains(help, "Usage:\n  "+name+"\n") {
		t.Errorf("released, and now gone: the command %s", name)
		return
	}

	arguments := slices.Clone(hiddenFlags[name])
	for _, f := range oldFlags {
		if _, known := taken[f.line]; !known {
			taken[f.line] = old.accepted(path, f.uses())
		}
		if len(taken[f.line]) == 0 {
			t.Errorf("%s %s takes none of the samples; add one of its type", name, f.name)
		}
		arguments = append(arguments, taken[f.line]...)
	}
	was, is := shapes(name, oldFlags), shapes(name, flagsIn(help))
	for _, argument := range arguments {
		was.add(name, argument)
	}
	for _, argument := range current.accepted(path, arguments) {
		is.add(name, argument)
	}
	was.mustBeIn(t, is)

	for _, list := range commandList.FindAllStringSubmatch(oldHelp, -1) {
		for line := range strings.Lines(list[1]) {
			compareCommands(t, old, current, append(slices.Clone(path), strings.Fields(line)[0]), taken)
		}
	}
}

// uses are the ways to try a flag.
func (f flag) uses() (arguments []string) {
	if !f.takesValue {
		return []string{f.name}
	}
	for _, sample := range samples {
		arguments = append(arguments, f.name+"="+sample)
	}
	return arguments
}

// shapes is what parsing alone does not show of a command's flags.
func shapes(command string, flags []flag) surface {
	s := surface{}
	for _, f := range flags {
		if f.takesValue {
			s.add(command, f.name, "takes a value")
		} else {
			s.add(command, f.name, "takes no value")
		}
		if f.shorthand != "" {
			s.add(command, f.name, "has the shorthand", f.shorthand)
		}
		if f.byDefault != "" {
			s.add(command, f.name, "has the default", f.byDefault)
		}
		if f.repeats {
			s.add(command, f.name, "may be repeated")
		}
	}
	return s
}
