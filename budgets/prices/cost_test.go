package prices

import (
	"math"
	"testing"

	"github.com/weir/weir/events"
)

func TestTiersAreCliffs(t *testing.T) {
	table := oneModel(t, `"prices":{"cache_read_mtok":1,
		"input_mtok":{"base":2,"tiers":[{"start":2000.0,"price":8},{"start":1000,"price":4}]},
		"output_mtok":{"base":10,"tiers":[{"start":1000,"price":20}]}}`)
	check(t, table.Cost, []priceCase{
		{why: "at the edge", m: events.Model{InputTokens: 1000, OutputTokens: 5000}, want: "0.052"},
		{why: "one over moves every token", m: events.Model{InputTokens: 1001, OutputTokens: 5000}, want: "0.104004"},
		{why: "cached tokens count toward it", m: events.Model{InputTokens: 1001, CacheReadTokens: 1000}, want: "0.001004"},
		{why: "tiers in any order", m: events.Model{InputTokens: 3000}, want: "0.024"},
	})
}

func TestConditionalPrices(t *testing.T) {
	table := oneModel(t, `"prices":[
		{"constraint":{"start_date":"2026-01-01"},"prices":{"input_mtok":1,"output_mtok":100}},
		{"constraint":{"start_date":"2026-03-01","type":"start_date"},"prices":{"input_mtok":2}},
		{"constraint":{"start_time":"23:00:00+01:00","end_time":"02:00:00Z"},"prices":{"input_mtok":3}},
		{"constraint":{"start_time":"01:00:00Z","end_time":"01:30:00Z","type":"time_of_date"},"prices":{"input_mtok":4}}]`)
	m := events.Model{InputTokens: million, OutputTokens: million}
	check(t, table.Cost, []priceCase{
		{why: "none holds, so the first", m: m, at: "2025-01-01T12:00:00Z", want: "101"},
		{why: "dates are UTC", m: m, at: "2026-03-01T08:00:00+12:00", want: "101"},
		{why: "a later card replaces the whole", m: m, at: "2026-03-01T12:00:00Z", want: "2"},
		{why: "before the hours", m: m, at: "2026-04-01T21:59:59Z", want: "2"},
		{why: "the start is in", m: m, at: "2026-04-01T22:00:00Z", want: "3"},
		{why: "past midnight", m: m, at: "2026-04-02T01:59:59Z", want: "3"},
		{why: "the end is out", m: m, at: "2026-04-02T02:00:00Z", want: "2"},
		{why: "the last that holds", m: m, at: "2026-04-02T01:00:00Z", want: "4"},
	})
}

func TestServiceTiers(t *testing.T) {
	table := tableOf(t, `[{"id":"acme","models":[{"id":"m","match":{"equals":"m"},"prices":{"input_mtok":2,"output_mtok":10},
		"price_variants":[
			{"when":{"service_tier":"default"},"prices":{}},
			{"when":{"service_tier":"priority"},"prices":{"input_mtok":4},"constraint":{"start_date":"2026-10-12"}},
			{"when":{"service_tier":"priority"},"prices":{"input_mtok":3,"output_mtok":20}},
			{"when":{"service_tier":"flex"},"prices":{"input_mtok":1}},
			{"when":{"processing":"batch"},"prices":{"input_mtok":1,"output_mtok":5}}]}]},
		{"id":"shop","fallback_model_providers":["acme"],"models":[{"id":"x","match":{"equals":"x"},"prices":{}}]}]`)
	in := func(tier string) events.Model {
		return events.Model{InputTokens: million, OutputTokens: million, ServiceTier: tier}
	}
	resold := in("batch")
	resold.Provider, resold.Name = "shop", "m"
	check(t, table.Cost, []priceCase{
		{why: "the first variant wins, item by item", m: in("priority"), want: "24"},
		{why: "before a variant starts", m: in("priority"), at: "2026-10-11T23:59:59Z", want: "23"},
		{why: "other items stay standard", m: in("flex"), want: "11"},
		{why: "batch", m: in("batch"), want: "6"},
		{why: "any other tier is standard", m: in("auto"), want: "12"},
		{why: "a reseller has no variants", m: resold, want: "12"},
	})
	check(t, table.Worst, []priceCase{
		{why: "a hold takes no discount", m: in("flex"), want: "12"},
		{why: "a hold takes a premium", m: in("priority"), want: "24"},
	})
}

func TestCountsNest(t *testing.T) {
	table := oneModel(t, `"prices":{"input_mtok":10,"output_mtok":100,"cache_read_mtok":1,"cache_write_mtok":12,"cache_write_1h_mtok":20,
		"input_audio_mtok":40,"cache_audio_read_mtok":4,"input_image_mtok":15,"output_audio_mtok":200}`)
	check(t, table.Cost, []priceCase{
		{why: "one-hour writes", m: events.Model{InputTokens: 1000, CacheWriteTokens: 300, CacheWrite1hTokens: 100}, want: "0.0114"},
		{why: "cached audio leaves both parents", m: events.Model{InputTokens: 1000, CacheReadTokens: 500, InputAudioTokens: 400, CacheAudioTokens: 300}, want: "0.0094"},
		{why: "an unpriced part pays its parent's rate", m: events.Model{OutputTokens: 1000, ReasoningTokens: 900, OutputAudioTokens: 100}, want: "0.11"},
		{why: "unpriced video may be cached", m: events.Model{InputTokens: 1000, CacheReadTokens: 900, InputVideoTokens: 900}, want: "0.0019"},
		{why: "two priced parents charge once", m: events.Model{InputTokens: 200, CacheReadTokens: 100, InputImageTokens: 100, CacheImageTokens: 100}, want: "0.0025"},
		{why: "a part is clamped to its parent", m: events.Model{InputTokens: 100, CacheWriteTokens: 500, CacheWrite1hTokens: 900}, want: "0.002"},
		{why: "parts are clamped together", m: events.Model{InputTokens: 100, CacheReadTokens: 80, InputAudioTokens: 80}, want: "0.00088"},
		{why: "negative counts are none", m: events.Model{InputTokens: 100, CacheReadTokens: -50, OutputTokens: -1}, want: "0.001"},
		{why: "a stated cost is ignored", m: events.Model{InputTokens: 100, Cost: new(events.Dollar)}, want: "0.001"},
	})
	check(t, table.Worst, []priceCase{
		{why: "a cache may miss", m: events.Model{InputTokens: 1000, CacheReadTokens: 1000}, want: "0.01"},
		{why: "the dearest first", m: events.Model{InputTokens: 1000, CacheWriteTokens: 1000, CacheWrite1hTokens: 200, InputAudioTokens: 500}, want: "0.0276"},
		{why: "a part implies its parent", m: events.Model{InputTokens: 1000, CacheWrite1hTokens: 1000}, want: "0.02"},
		{why: "the cap bounds its parts", m: events.Model{OutputTokens: 10, OutputAudioTokens: 1000}, want: "0.002"},
	})
}

func TestFeesAndParts(t *testing.T) {
	table := tableOf(t, `[{"id":"acme","models":[
		{"id":"m","match":{"equals":"m"},"prices":{"input_mtok":{"base":1,"tiers":[{"start":1500,"price":2}]},"output_mtok":10,
			"web_searches_kcount":10,"storage_searches_kcount":2.5,"requests_kcount":5}},
		{"id":"big","match":{"equals":"big"},"prices":{"input_mtok":50,"output_mtok":50,"requests_kcount":1000}}]}]`)
	step := events.Model{InputTokens: 1000}
	check(t, table.Cost, []priceCase{
		{why: "fees are by the thousand", m: events.Model{WebSearches: 3, FileSearches: 2}, want: "0.04"},
		{why: "each part has its own tier, and fees are paid once", m: events.Model{InputTokens: 2000, WebSearches: 1, Parts: []events.Model{step, step}}, want: "0.017"},
		{why: "a part has its own model", m: events.Model{InputTokens: 2000, Parts: []events.Model{step, {Name: "big", InputTokens: 1000}}}, want: "0.056"},
		{why: "what the parts leave out is charged", m: events.Model{InputTokens: 1000, OutputTokens: 100, Parts: []events.Model{step}}, want: "0.007"},
		{why: "an unknown part", m: events.Model{InputTokens: 1000, Parts: []events.Model{{Name: "new", InputTokens: 1000}}}, want: "0.025", unknown: true},
	})
}

func TestFreeIsNotUnknown(t *testing.T) {
	table := tableOf(t, `[{"id":"acme","models":[
		{"id":"free","match":{"equals":"free"},"prices":{}},
		{"id":"pages","match":{"equals":"pages"},"prices":{"input_document_kpages":4}},
		{"id":"fee","match":{"equals":"fee"},"prices":{"web_searches_kcount":4}},
		{"id":"null","match":{"equals":"null"},"prices":{"input_mtok":null}},
		{"id":"film","match":{"equals":"film"},"prices":{"input_mtok":1,"output_video_mtok":9}},
		{"id":"embed","match":{"equals":"embed"},"prices":{"input_mtok":1,"output_mtok":null}}]}]`)
	checkNames(t, table, []nameCase{
		{"acme", "free", "0"}, {"acme", "pages", ""}, {"acme", "fee", ""}, {"acme", "null", ""}, {"acme", "film", ""}, {"acme", "embed", "1"},
	})
	check(t, table.Cost, []priceCase{
		{why: "the fallback", m: events.Model{Name: "other", InputTokens: million, OutputTokens: million}, want: "120", unknown: true},
	})
}

func TestAnthropicSurcharges(t *testing.T) {
	table := tableOf(t, `[{"id":"anthropic","models":[
		{"id":"a","match":{"equals":"a"},"prices":{"input_mtok":5,"web_searches_kcount":10}},
		{"id":"b","match":{"equals":"b"},"prices":{"input_mtok":5},"price_variants":[{"when":{"service_tier":"fast"},"prices":{"input_mtok":30}}]}]},
		{"id":"shop","fallback_model_providers":["anthropic"],"models":[{"id":"x","match":{"equals":"x"},"prices":{}}]}]`)
	call := func(provider, name, tier, region string) events.Model {
		return events.Model{Provider: provider, Name: name, ServiceTier: tier, Region: region, InputTokens: million, WebSearches: 1}
	}
	cases := []priceCase{
		{why: "global", m: call("anthropic", "a", "", "global"), want: "5.01"},
		{why: "US only, on tokens alone", m: call("anthropic", "a", "", "us"), want: "5.51"},
		{why: "fast", m: call("anthropic", "a", "fast", ""), want: "10.01"},
		{why: "both", m: call("anthropic", "a", "fast", "us"), want: "11.01"},
		{why: "the feed's own fast price", m: call("anthropic", "b", "fast", "us"), want: "33"},
		{why: "not at a reseller", m: call("shop", "a", "fast", "us"), want: "5.01"},
	}
	check(t, table.Cost, cases)
	check(t, table.Worst, cases)
}

func TestRoundsOnceAndSaturates(t *testing.T) {
	table := oneModel(t, `"prices":{"input_mtok":0.0004,"output_mtok":0.0004,"cache_read_mtok":0.041666666666666664,
		"output_audio_mtok":1e6,"web_searches_kcount":1e6}`)
	most := events.USD(math.MaxInt64).String()
	huge := events.Model{OutputTokens: math.MaxInt64, OutputAudioTokens: math.MaxInt64}
	check(t, table.Cost, []priceCase{
		{why: "0.4 of a nano-dollar", m: events.Model{InputTokens: 1}, want: "0"},
		{why: "twice 0.4", m: events.Model{InputTokens: 1, OutputTokens: 1}, want: "0.000000001"},
		{why: "a recurring rate", m: events.Model{InputTokens: 240 * million, CacheReadTokens: 240 * million}, want: "10"},
		{why: "past 64 bits on the way", m: events.Model{OutputTokens: 9e9, OutputAudioTokens: 9e9}, want: "9000000000"},
		{why: "just past the most", m: events.Model{OutputTokens: 1e10, OutputAudioTokens: 1e10}, want: most},
		{why: "past 128 bits", m: events.Model{WebSearches: math.MaxInt64, Parts: []events.Model{huge, huge}}, want: most},
	})
}
