package prices

import "github.com/weir/weir/events"

// An item is one thing that a provider charges for. A part comes before the
// wholes that it lies within, which is the order in which a call is priced.
type item uint8

const (
	cacheWrite1h item = iota
	cacheAudio
	cacheImage
	cacheWrite
	cacheRead
	inputAudio
	inputImage
	inputVideo
	input
	outputAudio
	outputImage
	reasoning
	output
	webSearch
	fileSearch
	request
	itemCount
)

var items = [itemCount]struct {
	name, inFeed string
	within       []item // nearest first
}{
	cacheWrite1h: {"cache_write_1h", "cache_write_1h_mtok", []item{cacheWrite, input}},
	cacheAudio:   {"cache_audio", "cache_audio_read_mtok", []item{inputAudio, cacheRead, input}},
	cacheImage:   {"cache_image", "cache_image_read_mtok", []item{inputImage, cacheRead, input}},
	cacheWrite:   {"cache_write", "cache_write_mtok", []item{input}},
	cacheRead:    {"cache_read", "cache_read_mtok", []item{input}},
	inputAudio:   {"input_audio", "input_audio_mtok", []item{input}},
	inputImage:   {"input_image", "input_image_mtok", []item{input}},
	inputVideo:   {"input_video", "input_video_mtok", []item{input}},
	input:        {"input", "input_mtok", nil},
	outputAudio:  {"output_audio", "output_audio_mtok", []item{output}},
	outputImage:  {"output_image", "output_image_mtok", []item{output}},
	reasoning:    {"reasoning", "output_reasoning_mtok", []item{output}},
	output:       {"output", "output_mtok", nil},
	webSearch:    {"web_search", "web_searches_kcount", nil},
	fileSearch:   {"file_search", "storage_searches_kcount", nil},
	request:      {"request", "requests_kcount", nil},
}

// readingOrder is the order in which people expect to see the items.
var readingOrder = [itemCount]item{input, output, cacheRead, cacheWrite, cacheWrite1h, inputAudio, inputImage, inputVideo,
	cacheAudio, cacheImage, outputAudio, outputImage, reasoning, webSearch, fileSearch, request}

// isFee tells an item priced by the thousand uses from one priced by the million tokens.
func (i item) isFee() bool { return i >= webSearch }

func itemNamed(name string) (item, bool) {
	for _, i := range readingOrder {
		if items[i].name == name {
			return i, true
		}
	}
	return 0, false
}

// counts is how many of each item a call used. None is negative.
type counts [itemCount]int64

func tokensOf(m *events.Model) counts {
	n := counts{
		input: m.InputTokens, cacheRead: m.CacheReadTokens, cacheWrite: m.CacheWriteTokens, cacheWrite1h: m.CacheWrite1hTokens,
		inputAudio: m.InputAudioTokens, inputImage: m.InputImageTokens, inputVideo: m.InputVideoTokens,
		cacheAudio: m.CacheAudioTokens, cacheImage: m.CacheImageTokens,
		output: m.OutputTokens, outputAudio: m.OutputAudioTokens, outputImage: m.OutputImageTokens, reasoning: m.ReasoningTokens,
	}
	for i := range n {
		n[i] = max(n[i], 0)
	}
	return n
}
