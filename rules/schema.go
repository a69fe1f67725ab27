package rules

import _ "embed" // for the schema

//go:embed schema.json
var schema string

// Schema is a JSON Schema of rule files, for editors. It knows their keys and
// words; only [Compile] knows all that can be wrong.
func Schema() string { return schema }
