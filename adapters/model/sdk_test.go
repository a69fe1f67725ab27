package model

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/anthropics/anthropic-sdk-go/v2"
	anthropicoption "github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/openai/openai-go/v3"
	openaioption "github.com/openai/openai-go/v3/option"
	"github.com/openai/openai-go/v3/responses"
	"google.golang.org/genai"
)

// sdkCall is one way for an official SDK to get the sample's text.
type sdkCall struct {
	reply string
	run   func() (text string, err error)
}

func openAICalls(f *fixture) map[string]sdkCall {
	ctx := f.t.Context()
	client := openai.NewClient(openaioption.WithBaseURL("http://"+f.Addr()+"/openai/v1"), openaioption.WithAPIKey("key"), openaioption.WithHTTPClient(f.client))
	chat := openai.ChatCompletionNewParams{Model: "gpt-4o", Messages: []openai.ChatCompletionMessageParamUnion{openai.UserMessage("Hi")}}
	response := responses.ResponseNewParams{Model: "gpt-4o", Input: responses.ResponseNewParamsInputUnion{OfString: openai.String("Hi")}}
	return map[string]sdkCall{
		"chat": {chatReply, func() (string, error) {
			reply, err := client.Chat.Completions.New(ctx, chat)
			if err != nil {
				return "", err
			}
			return reply.Choices[0].Message.Content, nil
		}},
		"chat stream": {chatStream, func() (text string, err error) {
			stream := client.Chat.Completions.NewStreaming(ctx, chat)
			defer stream.Close()
			for stream.Next() {
				// This would panic on a usage chunk, as code that did not ask for one does.
				text += stream.Current().Choices[0].Delta.Content
			}
			return text, stream.Err()
		}},
		"responses": {responsesReply, func() (string, error) {
			reply, err := client.Responses.New(ctx, response)
			if err != nil {
				return "", err
			}
			return reply.OutputText(), nil
		}},
		"responses stream": {responsesText + responsesEnd, func() (text string, err error) {
			stream := client.Responses.NewStreaming(ctx, response)
			defer stream.Close()
			for stream.Next() {
				text += stream.Current().Delta
			}
			return text, stream.Err()
		}},
	}
}

func anthropicCalls(f *fixture) map[string]sdkCall {
	ctx := f.t.Context()
	client := anthropic.NewClient(anthropicoption.WithoutEnvironmentDefaults(),
		anthropicoption.WithBaseURL("http://"+f.Addr()+"/anthropic"), anthropicoption.WithAPIKey("key"), anthropicoption.WithHTTPClient(f.client))
	params := anthropic.MessageNewParams{Model: "claude-sonnet-4-6", MaxTokens: 100, Messages: []anthropic.MessageParam{anthropic.NewUserMessage(anthropic.NewTextBlock("Hi"))}}
	return map[string]sdkCall{
		"plain": {anthropicReply, func() (string, error) {
			reply, err := client.Messages.New(ctx, params)
			if err != nil {
				return "", err
			}
			return reply.Content[0].Text, nil
		}},
		"stream": {anthropicStart + anthropicText + anthropicEnd, func() (text string, err error) {
			stream := client.Messages.NewStreaming(ctx, params)
			defer stream.Close()
			for stream.Next() {
				text += stream.Current().Delta.Text
			}
			return text, stream.Err()
		}},
	}
}

func geminiCalls(f *fixture) map[string]sdkCall {
	ctx := f.t.Context()
	client, err := genai.NewClient(ctx, &genai.ClientConfig{
		APIKey: "key", Backend: genai.BackendGeminiAPI, HTTPClient: f.client, HTTPOptions: genai.HTTPOptions{BaseURL: "http://" + f.Addr() + "/gemini"},
	})
	must(f.t, err)
	return map[string]sdkCall{
		"plain": {geminiReply, func() (string, error) {
			reply, err := client.Models.GenerateContent(ctx, "gemini-2.5-flash", genai.Text("Hi"), nil)
			if err != nil {
				return "", err
			}
			return reply.Text(), nil
		}},
		"stream": {sse(geminiText, geminiEnd), func() (text string, err error) {
			for chunk, err := range client.Models.GenerateContentStream(ctx, "gemini-2.5-flash", genai.Text("Hi"), nil) {
				if err != nil {
					return "", err
				}
				text += chunk.Text()
			}
			return text, nil
		}},
	}
}

// refusalSeen is an SDK's own reading of an error.
func refusalSeen(err error) (status int, kind, message string) {
	if e, is := errors.AsType[*openai.Error](err); is {
		return e.StatusCode, e.Code, e.Message
	}
	if e, is := errors.AsType[*anthropic.Error](err); is {
		return e.StatusCode, string(e.Type()), e.RawJSON()
	}
	e, _ := errors.AsType[genai.APIError](err)
	return e.Code, e.Status, e.Message
}

func TestOfficialSDKs(t *testing.T) {
	for _, sdk := range []struct {
		name, spent string
		calls       func(*fixture) map[string]sdkCall
	}{
		{"openai", "insufficient_quota", openAICalls},
		{"anthropic", "billing_error", anthropicCalls},
		{"gemini", "RESOURCE_EXHAUSTED", geminiCalls},
	} {
		t.Run(sdk.name, func(t *testing.T) {
			f := start(t, setup{limit: "{cost: 5, calendar: month}"})
			calls := sdk.calls(f)
			for name, call := range calls {
				f.reply(http.StatusOK, call.reply)
				if text, err := call.run(); err != nil || text != "Hello there!" {
					t.Fatalf("%s: got %q, %v", name, text, err)
				}
				f.wantRow(10, 5, false)
			}
			f.reply(http.StatusOK, `{"usage":{"prompt_tokens":2000000,"completion_tokens":1}}`)
			f.post(chatPath, chatRequest)
			for name, call := range calls {
				before := f.Stats().Requests
				_, err := call.run()
				if status, kind, message := refusalSeen(err); status != http.StatusTooManyRequests || kind != sdk.spent || !strings.Contains(message, "2026-11-01") {
					t.Errorf("%s: got %d %s %q from %v", name, status, kind, message, err)
				}
				equal(t, f.Stats().Requests-before, 1)
			}
		})
	}
}
