package wire

import (
	"net/http"
	"strings"
)

// knownPrefix is for free routes, where a wrong match would go uncounted.
const knownPrefix = `(?:/(?:api|openai|anthropic|beta|inference|upload|v\d\w*|(?:projects|locations|publishers)/` + id + `))*`

// stores hold what a caller uploads. Using it in a call is what is billed.
const stores = `(?:files|uploads|vector_stores|skills|datasets)(?:/` + id + `)*`

var (
	freeToRead = whole(knownPrefix + `(?:/|/hello|/key|/credits|/generation|/user/balance|/tags|/ps|/version|/health|/models(?:/[\w.@-]+)*(?::free)?|/models/ft:[\w.:-]+` +
		`|/(?:responses|batches|messages/batches|cachedContents|conversations|interactions)(?:/` + id + `)*|/` + stores + `)?`)
	freeToDelete = whole(knownPrefix + `/(?:(?:responses|cachedContents|conversations|interactions)(?:/` + id + `)+|` + stores + `)`)
	freeToWrite  = whole(knownPrefix + `/(?:messages/count_tokens|responses/input_tokens|models/count-tokens:rawPredict|models/[\w.@-]+:(?:countTokens|computeTokens)` +
		`|tokenize|tokenize-text|detokenize|check-api-key|(?:responses|batches|messages/batches|batch/jobs|interactions|fine_tuning/jobs)/` + id + `[/:]cancel` +
		`|` + stores + `|files:register|fileSearchStores|containers/` + id + `/files)` +
		`|/model/` + bedrockModel + `/count-tokens|/api/show` +
		`|/v1internal:(?:countTokens|loadCodeAssist|onboardUser|(?:fetch|get|list|record|retrieve|set)[A-Z]\w*)`)

	// mayRun matches what can run a model without a POST: a session, one of Google's verbs, a search.
	mayRun = whole(`(?i).*/(?:realtime|live|ws|search)(?:/.*)?|.*:(?:bidi|stream|batch|raw|server|direct)*(?:generate|predict|embed|complete|query)\w*/?`)
	// searchOfStore is billed by the call.
	searchOfStore = whole(`(?i).*/search`)
)

// billsNothing reports whether a request that is not metered is free.
func (p *Provider) billsNothing(method, path string) bool {
	// A built-in provider is known to bill no reading or deleting. Another might.
	builtIn := p.Upstream != "" || p.Example != ""
	switch {
	case matches(p.free, method+" "+path):
		return true
	case p.spends != nil:
		return !p.spends.MatchString(method + " " + path)
	case method == http.MethodGet, method == http.MethodHead, method == http.MethodOptions:
		return builtIn && !mayRun.MatchString(path) || freeToRead.MatchString(path)
	case method == http.MethodDelete:
		// Ollama asks for no key before it deletes a model.
		return builtIn && !mayRun.MatchString(path) && !strings.HasPrefix(path, "/api/delete") || freeToDelete.MatchString(path)
	case method == http.MethodPost, method == http.MethodPut:
		return freeToWrite.MatchString(path) && !searchOfStore.MatchString(path)
	}
	return false
}
