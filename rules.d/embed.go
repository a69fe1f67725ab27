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

// Packs holds the opt-in packs, each with its tests in a folder packs/NAME. No two
// of them, nor the default rules, use the same name for a rule, list, map or file.
//
//go:embed packs/*/*.yaml
var Packs embed.FS
