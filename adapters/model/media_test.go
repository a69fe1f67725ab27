package model

import (
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"

	"github.com/weir/weir/events"
)

const (
	drawPath, editPath, hearPath = "/openai/v1/images/generations", "/openai/v1/images/edits", "/openai/v1/audio/transcriptions"

	drawn = `"usage":{"input_tokens":110,"output_tokens":4000,"input_tokens_details":{"image_tokens":100,"text_tokens":10}}`
	heard = `"usage":{"type":"tokens","input_tokens":110,"output_tokens":40,"input_token_details":{"audio_tokens":100,"text_tokens":10}}`

	formType = "multipart/form-data; boundary=B"
)

// formOf takes pairs of name and value. A name with a dot in it is that of a file.
func formOf(pairs ...string) (body string) {
	for i := 0; i < len(pairs); i += 2 {
		name, _, isFile := strings.Cut(pairs[i], ".")
		if body += "--B\r\nContent-Disposition: form-data; name=\"" + name + `"`; isFile {
			body += `; filename="` + pairs[i] + `"`
		}
		body += "\r\n\r\n" + pairs[i+1] + "\r\n"
	}
	return body + "--B--\r\n"
}

func TestImagesAndTranscriptionsAreChargedByTheirTokens(t *testing.T) {
	f := start(t, setup{})
	for _, c := range []struct {
		path, contentType, body, reply string
		microUSD                       events.USD
	}{
		{drawPath, "application/json", `{"model":"gpt-image-1","prompt":"a weir"}`, `{"data":[{"b64_json":"AAAA"}],` + drawn + `}`, 10*5 + 100*10 + 4000*40},
		{drawPath, "application/json", `{"model":"gpt-image-1.5","stream":true}`, "data: {\"b64_json\":\"AA\"}\n\ndata: {" + drawn + "}\n\n", 10*5 + 100*8 + 4000*32},
		{editPath, formType, formOf("model", "gpt-image-1", "n", "1", "image[].png", "\x89PNG", "image[].png", "\xff"), `{` + drawn + `}`, 10*5 + 100*10 + 4000*40},
		{hearPath, formType, formOf("file.mp3", "\xff\xfb", "model", "gpt-4o-transcribe", "stream", "false"), `{"text":"hi",` + heard + `}`, 10*2.5 + 100*6 + 40*10},
	} {
		f.reply(http.StatusOK, c.reply)
		f.post(c.path, c.body, "Content-Type", c.contentType).want(t, http.StatusOK, c.reply)
		row := next(t, f.settled)
		if held := f.lastHold.Load().Calls[0].Cost; row.Estimated || row.Cost != c.microUSD*1000 || held < row.Cost {
			t.Errorf("%q was held for %v, and charged %+v", c.body, held, row)
		}
	}
}

func TestAFormReachesTheProviderWithAllItsParts(t *testing.T) {
	f := start(t, setup{})
	f.post(hearPath, formOf("model", "gpt-4o-transcribe", "file.mp3", "\xff\r\n--\x00"), "Content-Type", formType)
	got := next(t, f.forwarded)
	_, options, err := mime.ParseMediaType(got.Header.Get("Content-Type"))
	must(t, err)
	equal(t, strings.ReplaceAll(got.body, options["boundary"], "B"), formOf("model", "gpt-4o-transcribe", "file.mp3", "\xff\r\n--\x00"))
	_, err = multipart.NewReader(strings.NewReader(got.body), options["boundary"]).ReadForm(1 << 20)
	must(t, err)
}

func TestAnImageIsHeldAndEstimatedInFull(t *testing.T) {
	f := start(t, setup{limit: "{cost: 1, calendar: day, lower_output: true}"})
	f.post(drawPath, `{"model":"gpt-image-1","n":4}`).wantRefusal(t, http.StatusTooManyRequests, false, "budget")
	f.reply(http.StatusOK, `{"data":[{"b64_json":"AAAA"}]}`)
	f.post(drawPath, `{"model":"gpt-image-1","n":2}`)
	equal(t, next(t, f.forwarded).body, `{"model":"gpt-image-1","n":2}`)
	row := next(t, f.settled)
	for row.OutputTokens == 0 && !row.Estimated {
		row = next(t, f.settled)
	}
	equal(t, row.Estimated && row.OutputTokens == 16_000, true)
}

func TestOnlyModelsBilledByTheTokenPassAtThoseRoutes(t *testing.T) {
	f := start(t, setup{})
	f.post(drawPath, `{"model":"dall-e-3"}`).wantRefusal(t, http.StatusForbidden, false, "not billed by the token", "openai/v1/images/generations")
	whole := formOf("model", "gpt-image-1", "image.png", "x")
	for _, body := range []string{
		formOf("model", "dall-e-2"), formOf("prompt", "x"), formOf("model", "gpt-image-1", "model", "dall-e-2"), formOf("model", "gpt-image-1", "Model", "dall-e-2"),
		formOf("model", "gpt-image-1", "n", "1", "n", "10"), formOf("model", "gpt-image-1", "stream", `true,"n":1`), strings.TrimSuffix(whole, "--B--\r\n"),
	} {
		f.post(editPath, body, "Content-Type", formType).wantRefusal(t, http.StatusForbidden, false, "cannot be metered")
	}
	equal(t, len(f.forwarded), 0)
}
