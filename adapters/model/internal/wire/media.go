package wire

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/weir/weir/events/lazy"
)

// The most output that is held for one call, or one image, of these formats. They take no cap.
const (
	// gpt-image-1 and its variants draw at most 6,240 tokens. Later models draw larger images.
	smallImage, largeImage = 8_000, 32_000
	// leastTranscript is the most that a transcription model writes for one piece of audio.
	leastTranscript = 2_000
)

// images is OpenAI's generation and editing of images.
var images = format{
	routes:  []route{at(deployment, `/images/(?:generations|edits)`)},
	dialect: Chat, byToken: lazy.Regexp(`gpt-image`), opaque: true,
	roles: map[string]role{".image": asImage, ".image[]": asImage, ".images": asImage, ".mask": asImage},
	read: func(r *Request) {
		r.readChoices(r.top, "n")
		r.modalities, r.caps.implied = []byte("image"), largeImage
		if strings.Contains(r.Worst.Name, "gpt-image-1") {
			r.caps.implied = smallImage
		}
	},
	paths:  replyPaths([]string{"usage"}, nil),
	reader: func(*Request) reader { return mediaReader{draws: true} },
}

// transcription is OpenAI's speech to text.
var transcription = format{
	routes:  []route{at(deployment, `/audio/transcriptions`)},
	dialect: Chat, byToken: lazy.Regexp(`gpt-4o.*-transcribe`), opaque: true,
	roles: map[string]role{".file": asAudio, ".known_speaker_references[]": asAudio},
	// Speech is at most some ten tokens of text a second, and the file is held at 32.
	read:   func(r *Request) { r.caps.implied = leastTranscript + int64(len(r.top.get("file")))/256 },
	paths:  replyPaths([]string{"usage"}, nil),
	reader: func(*Request) reader { return mediaReader{} },
}

// ByModel returns the route of a path at which only some models are billed by the
// token. [Request.BilledByToken] then says whether a call can be metered.
func ByModel(method, path string) Route {
	for _, f := range []Format{Images, Transcription} {
		if found := formats[f].routes[0].match(f, singleSlashes(path)); found.Format != 0 && method == http.MethodPost {
			return found
		}
	}
	return Route{}
}

// BilledByToken reports whether the reply's usage will be what the call costs.
func (r *Request) BilledByToken() bool {
	return r.api.byToken == nil || r.api.byToken.MatchString(r.Worst.Name)
}

// mediaReader follows images and transcriptions, whose usage comes once, at the end.
type mediaReader struct{ draws bool }

func (m mediaReader) value(r *reading, _ string, value []byte) {
	if !reportOpenAI(r, value) {
		return
	}
	details := decode[struct {
		Heard openAIDetails  `json:"input_token_details"`
		Made  *openAIDetails `json:"output_tokens_details"`
	}](value)
	r.final, r.usage.InputAudioTokens = true, cmp.Or(r.usage.InputAudioTokens, int64(details.Heard.Audio))
	if m.draws && details.Made == nil {
		r.usage.OutputImageTokens = r.usage.OutputTokens
	}
}

func (mediaReader) end(*reading) {}
