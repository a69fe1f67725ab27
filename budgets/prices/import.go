package prices

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Report says what [Import] took from a feed.
type Report struct {
	Providers, Models int
	// Free models have an empty list of prices. Unpriced ones are sold by something
	// that events do not count, and take the fallback price. Models includes both.
	Free, Unpriced int
	// Omitted has a line for each thing that could not be taken.
	Omitted []string
}

// Import turns a pydantic/genai-prices feed, gzipped or not, into a table for
// [Table.WithImported]. The same feed always gives the same bytes. A model that
// cannot be understood is left out whole and reported; a feed with no usable
// model is an error. The file's name is for messages.
func Import(file string, feed io.Reader) (table []byte, report Report, err error) {
	providers, err := readFeed(feed)
	if err != nil {
		return nil, report, fmt.Errorf("%s: %w", file, err)
	}
	im := importer{ignored: map[string]int{}}
	for i, p := range providers {
		if err := im.addProvider(p); err != nil {
			return nil, report, fmt.Errorf("%s: provider %d: %w", file, i+1, err)
		}
	}
	for _, what := range slices.Sorted(maps.Keys(im.ignored)) {
		im.omit("%s, which events do not carry (models: %d)", what, im.ignored[what])
	}
	if im.report.Models == im.report.Unpriced {
		return nil, im.report, fmt.Errorf("%s: the feed has no model with usable prices", file)
	}
	return im.catalog.format(), im.report, nil
}

type feedProvider struct {
	ID            string           `json:"id"`
	ProviderMatch feedClause       `json:"provider_match"`
	ModelMatch    feedClause       `json:"model_match"`
	Fallbacks     []string         `json:"fallback_model_providers"`
	Models        []jsontext.Value `json:"models"`
}

func readFeed(r io.Reader) ([]feedProvider, error) {
	in := bufio.NewReader(r)
	r = in
	if magic, _ := in.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, err
		}
		r = unzipped
	}
	text, err := readText(r)
	if err != nil {
		return nil, err
	}
	var feed struct {
		Providers []feedProvider `json:"providers"`
	}
	switch jsontext.Value(text).Kind() {
	case '[':
		err = json.Unmarshal(text, &feed.Providers)
	case '{':
		err = json.Unmarshal(text, &feed)
	default:
		return nil, errors.New("this is not a genai-prices feed, which is a JSON list of providers")
	}
	if bad, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		line := 1 + bytes.Count(text[:min(bad.ByteOffset, int64(len(text)))], []byte("\n"))
		return nil, fmt.Errorf("line %d is not valid JSON: %w", line, bad.Err)
	}
	return feed.Providers, plainJSONError(err)
}

// plainJSONError words a value of the wrong type without naming Go's types.
func plainJSONError(err error) error {
	if bad, ok := errors.AsType[*json.SemanticError](err); ok {
		return fmt.Errorf("the value at %.100q is of the wrong kind", bad.JSONPointer)
	}
	return err
}

type importer struct {
	catalog catalog
	report  Report
	ignored map[string]int // how many models have each price or variant that is of no use
}

func (im *importer) omit(format string, args ...any) {
	im.report.Omitted = append(im.report.Omitted, fmt.Sprintf(format, args...))
}

func (im *importer) addProvider(from feedProvider) error {
	ids := append([]string{from.ID}, from.Fallbacks...)
	for i, id := range ids {
		if ids[i] = strings.ToLower(strings.TrimSpace(id)); ids[i] == "" || escape(ids[i]) != ids[i] {
			return fmt.Errorf("%.40q is not a provider's id", id)
		}
	}
	p := &provider{id: ids[0], resells: ids[1:]}
	if im.catalog.provider(p.id) != &noProvider {
		return fmt.Errorf("%s is listed twice", p.id)
	}
	optional := func(key string, clause feedClause) match {
		m, err := clause.match()
		if err != nil && clause != nil {
			im.omit("the %s of %s: %v", key, p.id, err)
		}
		return m
	}
	p.aliases, p.serves = optional("provider_match", from.ProviderMatch), optional("model_match", from.ModelMatch)
	if len(from.Models) == 0 {
		im.omit("the provider %s: it has no models", p.id)
		return nil
	}
	for i, text := range from.Models {
		model := feedModel{ignored: map[string]bool{}}
		e, err := model.read(text)
		if err != nil {
			im.omit("model %d of %s, %.100q: %v", i+1, p.id, model.ID, plainJSONError(err))
			continue
		}
		p.entries = append(p.entries, e)
		im.count(e, model.ignored)
	}
	im.catalog.providers = append(im.catalog.providers, p)
	im.report.Providers++
	return nil
}

func (im *importer) count(e *entry, ignored map[string]bool) {
	im.report.Models++
	if last := e.standard[len(e.standard)-1]; last.unpriced {
		im.report.Unpriced++
	} else if len(last.prices) == 0 {
		im.report.Free++
	}
	for what := range ignored {
		im.ignored[what]++
	}
}
