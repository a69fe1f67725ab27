package http

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/bedrockruntime"
	"github.com/aws/aws-sdk-go-v2/service/bedrockruntime/types"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/enginetest"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/ledger"
)

const (
	awsKeyID, awsSecret = "AKIDMADEUP", "made-up-secret"
	profileARN          = "arn:aws:bedrock:us-east-1:123456789012:inference-profile/us.anthropic.claude-sonnet-4-5-20250929-v1:0"
	tokenBudget         = 20_000
)

var authorization = regexp.MustCompile(`^AWS4-HMAC-SHA256 Credential=` + awsKeyID + `/(\d+/us-east-1/bedrock/aws4_request), SignedHeaders=(\S+), Signature=(\w+)$`)

// signedRight checks a signature by AWS's description of it, without the SDK's signer.
func signedRight(r *http.Request, body []byte) bool {
	match := authorization.FindStringSubmatch(r.Header.Get("Authorization"))
	if match == nil {
		return false
	}
	header := r.Header.Clone()
	header.Set("Host", r.Host)
	canonical := r.Method + "\n" + strings.NewReplacer("%", "%25", ":", "%3A").Replace(r.RequestURI) + "\n\n"
	for name := range strings.SplitSeq(match[2], ";") {
		canonical += name + ":" + strings.Join(header.Values(name), ",") + "\n"
	}
	canonical += fmt.Sprintf("\n%s\n%x", match[2], sha256.Sum256(body))
	text := fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", header.Get("X-Amz-Date"), match[1], sha256.Sum256([]byte(canonical)))
	key := []byte("AWS4" + awsSecret)
	for _, part := range append(strings.Split(match[1], "/"), text) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(part))
		key = mac.Sum(nil)
	}
	return fmt.Sprintf("%x", key) == match[3]
}

// mockBedrock answers a request that is signed right, with the output cap that it was given.
func mockBedrock(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	if !signedRight(r, body) {
		w.Header().Set("X-Amzn-Errortype", "InvalidSignatureException")
		http.Error(w, `{"message":"the signature does not match"}`, http.StatusForbidden)
		return
	}
	const usage = `"usage":{"inputTokens":11,"outputTokens":7,"totalTokens":18}`
	most := regexp.MustCompile(`"maxTokens":(\d*)|$`).FindSubmatch(body)[1]
	if !strings.HasSuffix(r.URL.Path, "-stream") {
		_, _ = fmt.Fprintf(w, `{"output":{"message":{"role":"assistant","content":[{"text":"%s"}]}},"stopReason":"end_turn",%s}`, most, usage)
		return
	}
	w.Header().Set("Content-Type", "application/vnd.amazon.eventstream")
	for _, event := range [][2]string{
		{"contentBlockDelta", `{"contentBlockIndex":0,"delta":{"text":"` + string(most) + `"}}`}, {"messageStop", `{"stopReason":"end_turn"}`}, {"metadata", "{" + usage + "}"},
	} {
		message := eventstream.Message{Payload: []byte(event[1])}
		message.Headers.Set(":message-type", eventstream.StringValue("event"))
		message.Headers.Set(":event-type", eventstream.StringValue(event[0]))
		_ = eventstream.NewEncoder().Encode(w, message)
	}
}

// converse returns the output cap that reached the provider.
func converse(t *testing.T, client *bedrockruntime.Client, stream bool, most *int32) (int, error) {
	messages := []types.Message{{Role: types.ConversationRoleUser, Content: []types.ContentBlock{&types.ContentBlockMemberText{Value: "hi"}}}}
	config := &types.InferenceConfiguration{MaxTokens: most}
	if !stream {
		out, err := client.Converse(t.Context(), &bedrockruntime.ConverseInput{ModelId: new(profileARN), Messages: messages, InferenceConfig: config})
		if err != nil {
			return 0, err
		}
		return strconv.Atoi(out.Output.(*types.ConverseOutputMemberMessage).Value.Content[0].(*types.ContentBlockMemberText).Value)
	}
	out, err := client.ConverseStream(t.Context(), &bedrockruntime.ConverseStreamInput{ModelId: new(profileARN), Messages: messages, InferenceConfig: config})
	if err != nil {
		return 0, err
	}
	defer out.GetStream().Close()
	var text string
	for event := range out.GetStream().Events() {
		if delta, is := event.(*types.ConverseStreamOutputMemberContentBlockDelta); is {
			text += delta.Value.Delta.(*types.ContentBlockDeltaMemberText).Value
		}
	}
	got, err := strconv.Atoi(text)
	return got, errors.Join(out.GetStream().Err(), err)
}

// giveAWSKey leaves the process no AWS credentials but those in the named place.
func giveAWSKey(t *testing.T, place string) {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	file := filepath.Join(t.TempDir(), "credentials")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", file)
	t.Setenv("AWS_CONFIG_FILE", file+".config")
	switch place {
	case "variables":
		t.Setenv("AWS_ACCESS_KEY_ID", awsKeyID)
		t.Setenv("AWS_SECRET_ACCESS_KEY", awsSecret)
	case "file":
		must(t, os.WriteFile(file, []byte("[default]\naws_access_key_id="+awsKeyID+"\naws_secret_access_key="+awsSecret+"\n"), 0o600))
	}
}

func TestTheAWSSDKCallsBedrockThroughWeir(t *testing.T) {
	small, large := new(int32(100)), new(int32(60_000))
	for name, c := range map[string]struct {
		weirsKey, guestsSecret string
		baseURL, lend          bool
		most                   *int32
		failure                string
	}{
		"intercepted, as it was signed":       {most: small},
		"intercepted, too large to go as is":  {most: large, failure: "ServiceQuotaExceededException: weir: budget"},
		"intercepted, with no cap to hold":    {failure: "cannot change without its AWS key"},
		"intercepted, signed again":           {weirsKey: "variables", most: large},
		"base URL, signed again":              {weirsKey: "file", baseURL: true, most: large},
		"base URL, given a cap":               {weirsKey: "variables", baseURL: true},
		"a guest cannot borrow the key":       {weirsKey: "variables", guestsSecret: "other", baseURL: true, most: small, failure: "InvalidSignature"},
		"unless the operator lends it":        {weirsKey: "variables", guestsSecret: "other", baseURL: true, lend: true, most: large},
		"the operator lends a key Weir lacks": {lend: true, most: small, failure: "has no AWS credentials"},
	} {
		t.Run(name, func(t *testing.T) {
			giveAWSKey(t, c.weirsKey)
			settled := make(chan ledger.Call, 8)
			engine := enginetest.Start(t, enginetest.Config{
				Rules: enginetest.Rules(fmt.Sprintf("version: 1\nrules: [{id: budget, event: model.request, action: block, limit: {tokens: %d, window: 1h, lower_output: true}}]", tokenBudget)),
				OnCommit: func(entry ledger.Entry) {
					for _, row := range entry.Calls {
						if row.Status == ledger.Settled {
							settled <- row
						}
					}
				},
			})
			gate := adapters.Gate{Engine: engine.Client, Guests: new(guests)}
			options := bedrockruntime.Options{Region: "us-east-1", Credentials: credentials.NewStaticCredentialsProvider(awsKeyID, cmp.Or(c.guestsSecret, awsSecret), ""), Retryer: aws.NopRetryer{}}
			if c.baseURL {
				upstream := httptest.NewServer(http.HandlerFunc(mockBedrock))
				defer upstream.Close()
				adapter, err := model.Listen(model.Config{Addr: "127.0.0.1:0", Gate: gate, Upstreams: map[string]string{"bedrock": upstream.URL}, SignBedrock: c.lend})
				must(t, err)
				defer func() { _ = adapter.Shutdown(t.Context()) }()
				options.BaseEndpoint, options.HTTPClient = new("http://"+adapter.Addr()+"/bedrock"), upstream.Client()
			} else {
				f := start(t, setup{intercept: true, config: func(cfg *Config) { cfg.Gate, cfg.Models.SignBedrock = gate, c.lend }})
				f.mux.HandleFunc("/model/", mockBedrock)
				options.HTTPClient = f.client
			}
			if c.failure == "" {
				_, err := bedrockruntime.New(options).CountTokens(t.Context(), &bedrockruntime.CountTokensInput{ModelId: new(profileARN), Input: &types.CountTokensInputMemberConverse{}})
				must(t, err)
			}
			for _, stream := range []bool{false, true} {
				got, err := converse(t, bedrockruntime.New(options), stream, c.most)
				if c.failure != "" {
					if err == nil || !strings.Contains(err.Error(), c.failure) {
						t.Fatalf("got %v, want %s", err, c.failure)
					}
					continue
				}
				must(t, err)
				if got < 100 || got > tokenBudget || c.most == small && got != 100 {
					t.Errorf("the provider got a cap of %d", got)
				}
				if row := next(t, settled); row.InputTokens != 11 || row.OutputTokens != 7 || row.Estimated {
					t.Errorf("settled as %+v", row)
				}
			}
		})
	}
}
