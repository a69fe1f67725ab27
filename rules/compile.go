package rules

import (
	"errors"
	"fmt"
	"strings"

	"github.com/weir/weir/rules/internal/expr"
	"github.com/weir/weir/rules/yamldoc"
)

// compiler holds what the files of one set share.
type compiler struct {
	problems, warnings Problems
	cel                *expr.Compiler
	lists              map[string]listSource
	maps               map[string]*expr.Map
	mapKeys            map[[2]string]*yamldoc.Node
	ids                map[string]*yamldoc.Node
	exprs              map[*expr.Program]*Expr
	// written holds the expressions of the rule being compiled.
	written []writtenExpr
	// perVM is the key of a rule that names none.
	perVM []*Expr
}

// listSource is where a list is written, for the problems that its uses find.
type listSource struct {
	name  *yamldoc.Node
	items []*yamldoc.Node
}

// Compile turns rule files into a Set. When the files are at fault the error is
// [Problems], with every mistake that was found. A nil lookupEnv is an empty
// environment.
func Compile(files []File, lookupEnv func(string) (string, bool)) (*Set, error) {
	if len(files) == 0 {
		return nil, errors.New("no rule file was given")
	}
	c := &compiler{
		lists: map[string]listSource{}, ids: map[string]*yamldoc.Node{},
		exprs: map[*expr.Program]*Expr{},
		maps:  map[string]*expr.Map{}, mapKeys: map[[2]string]*yamldoc.Node{},
	}
	var lists []*expr.List
	var written, names []*yamldoc.Node
	for _, file := range files {
		for _, root := range yamldoc.Parse(file.Name, file.Text, lookupEnv, &c.problems) {
			sections := c.sections(root)
			lists = append(lists, c.readLists(sections["lists"])...)
			c.readMaps(sections["maps"])
			written = append(written, sections["rules"].Items()...)
			for _, section := range []*yamldoc.Node{sections["lists"], sections["maps"]} {
				for name := range section.Entries() {
					names = append(names, name)
				}
			}
		}
	}
	var err error
	if c.cel, err = expr.NewCompiler(lists, c.maps); err != nil {
		return nil, err
	}
	vm, _ := c.cel.Compile("vm")
	c.perVM = []*Expr{{vm}}

	rules := make([]*Rule, len(written))
	for i, n := range written {
		rules[i] = c.rule(n)
	}
	if len(c.problems) > 0 {
		c.blameInvisible(names)
		return nil, c.problems.Sorted()
	}
	if len(rules) == 0 {
		c.warnings = append(c.warnings, Problem{File: files[0].Name, Message: "there are no rules, so every event is allowed"})
	}
	return newSet(rules, c.warnings.Sorted()), nil
}

func (c *compiler) sections(root *yamldoc.Node) map[string]*yamldoc.Node {
	if root.Kind() == yamldoc.List {
		root.Errorf("a rule file is a mapping; put this list under rules:")
		return nil
	}
	sections, complete := root.Fields("a rule file", "version", "lists", "maps", "rules")
	if version, ok := sections["version"].Text(); ok && version != "1" && version != "1.0" {
		sections["version"].Errorf("this weir reads version 1 of the rule format, not %q", version)
		return nil
	}
	if complete && sections["rules"] == nil && sections["lists"] == nil && sections["maps"] == nil {
		root.Errorf("the file has neither rules nor lists")
	}
	return sections
}

func (c *compiler) readLists(section *yamldoc.Node) []*expr.List {
	var lists []*expr.List
	for key, value := range section.Entries() {
		name, _ := key.Text()
		if first, found := c.lists[name]; found {
			key.Errorf("the list %s is already defined at %s", name, place(first.name))
			continue
		}
		source, quoted := listSource{name: key}, false
		var texts []string
		if value.Kind() == yamldoc.Empty {
			value.Errorf("the list %s has no value; write [] for an empty one", name)
			value = nil
		}
		for _, item := range value.Items() {
			if text, ok := item.Text(); ok {
				if item == value && strings.Contains(text, ",") {
					item.Errorf("this is one item with commas in it; write a list as [a, b]")
				}
				c.warnInvisible(item)
				source.items, texts = append(source.items, item), append(texts, text)
				quoted = quoted || item.Kind() == yamldoc.Quoted
			}
		}
		c.lists[name], lists = source, append(lists, expr.NewList(name, texts, quoted))
	}
	return lists
}

// readMaps lets several files add to one map, which is how a pack takes overrides.
func (c *compiler) readMaps(section *yamldoc.Node) {
	for nameNode, entries := range section.Entries() {
		name, _ := nameNode.Text()
		if c.maps[name] == nil {
			c.maps[name] = new(expr.Map)
		}
		for keyNode, value := range entries.Entries() {
			key, _ := keyNode.Text()
			c.warnInvisible(keyNode)
			if first := c.mapKeys[[2]string{name, key}]; first != nil {
				keyNode.Errorf("the map %s already has this key, at %s", name, place(first))
			} else if text, ok := value.Text(); ok {
				c.mapKeys[[2]string{name, key}] = keyNode
				c.maps[name].Set(key, text, value.Kind() == yamldoc.Quoted)
			}
		}
	}
}

func (c *compiler) warn(n *yamldoc.Node, format string, args ...any) {
	c.warnings = append(c.warnings, n.Problem(-1, fmt.Sprintf(format, args...)))
}

// warnInvisible is for a name that is compared with events, where any text is valid.
func (c *compiler) warnInvisible(n *yamldoc.Node) {
	if n.HasInvisible() {
		c.warn(n, "this may not match what it seems to; retype it, or put it in quotes if it is meant")
	}
}

// blameInvisible points at the names of lists and maps that no expression can find.
func (c *compiler) blameInvisible(names []*yamldoc.Node) {
	for _, name := range names {
		if name.HasInvisible() {
			name.Errorf("this name is not what it seems to be")
		}
	}
}

func place(n *yamldoc.Node) string {
	at := n.Problem(-1, "")
	return fmt.Sprintf("%s:%d", at.File, at.Line)
}
