package rulescmd

import (
	"slices"

	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/engine/ruletest"
	"github.com/weir/weir/rules"
)

// runTests runs the tests of loaded rules. Of several packs, each is tested alone, since
// one may exist to refuse what another's tests send. The user's tests see all the rules.
func runTests(source *sources.Rules, set *rules.Set, tests []rules.File) (all ruletest.Report, err error) {
	packs := slices.Compact(slices.Sorted(slices.Values(source.Packs)))
	if len(packs) < 2 {
		return ruletest.Run(set, tests)
	}
	for _, r := range set.Rules() {
		all.Untripped, all.Unspared = append(all.Untripped, r.ID), append(all.Unspared, r.ID)
	}
	run := func(set *rules.Set, tests []rules.File) error {
		report, err := ruletest.Run(set, tests)
		stillLacking := func(before, now []string) []string {
			return slices.DeleteFunc(before, func(id string) bool {
				return !slices.Contains(now, id) && slices.ContainsFunc(set.Rules(), func(r *rules.Rule) bool { return r.ID == id })
			})
		}
		all.Results = append(all.Results, report.Results...)
		all.Untripped, all.Unspared = stillLacking(all.Untripped, report.Untripped), stillLacking(all.Unspared, report.Unspared)
		return err
	}
	for _, name := range packs {
		alone, files, err := (&sources.Rules{Packs: []string{name}}).Load()
		if err == nil {
			err = run(alone, files.Tests)
		}
		if err != nil {
			return all, err
		}
		// The packs' tests come first, in this order.
		tests = tests[len(files.Tests):]
	}
	if len(tests) > 0 {
		err = run(set, tests)
	}
	return all, err
}
