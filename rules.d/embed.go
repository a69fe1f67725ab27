// Package rulesd holds Weir's default rules and their tests.
//
// It promises that they leave ordinary work alone, and that each has a test that
// trips it and one that does not.
package rulesd

import "embed"

// FS holds the rule files and their tests, in its top folder.
//
//go:embed *.yaml
var FS embed.FS
