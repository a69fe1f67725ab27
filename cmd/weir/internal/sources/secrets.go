package sources

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/weir/weir/adapters/secrets"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/events"
)

// providerKeys are the variables that are secrets without being named, with their hosts.
// The tool that reads one sends it to the host in baseURL instead, if that is set.
var providerKeys = []struct {
	names, hosts []string
	baseURL      string
}{
	{[]string{"ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN"}, []string{"api.anthropic.com"}, "ANTHROPIC_BASE_URL"},
	{[]string{"OPENAI_API_KEY", "CODEX_API_KEY"}, []string{"api.openai.com", "*.api.openai.com"}, "OPENAI_BASE_URL"},
	{[]string{"GEMINI_API_KEY", "GOOGLE_API_KEY", "GOOGLE_GENERATIVE_AI_API_KEY"}, []string{"generativelanguage.googleapis.com", "aiplatform.googleapis.com"}, "GOOGLE_GEMINI_BASE_URL"},
	{[]string{"AZURE_OPENAI_API_KEY"}, nil, "AZURE_OPENAI_ENDPOINT"},
	{[]string{"GROQ_API_KEY"}, []string{"api.groq.com"}, ""},
	{[]string{"DEEPSEEK_API_KEY"}, []string{"api.deepseek.com"}, ""},
	{[]string{"MISTRAL_API_KEY"}, []string{"api.mistral.ai", "codestral.mistral.ai"}, ""},
	{[]string{"OPENROUTER_API_KEY"}, []string{"openrouter.ai"}, ""},
	{[]string{"XAI_API_KEY"}, []string{"api.x.ai", "*.api.x.ai"}, ""},
	{[]string{"CO_API_KEY", "COHERE_API_KEY"}, []string{"api.cohere.com", "api.cohere.ai"}, ""},
	{[]string{"TOGETHER_API_KEY"}, []string{"api.together.xyz", "api.together.ai"}, ""},
	{[]string{"FIREWORKS_API_KEY"}, []string{"api.fireworks.ai"}, ""},
	{[]string{"CEREBRAS_API_KEY"}, []string{"api.cerebras.ai"}, ""},
	{[]string{"PERPLEXITY_API_KEY"}, []string{"api.perplexity.ai"}, ""},
}

const (
	fileLife, commandLife, commandTimeout = time.Second, time.Minute, 30 * time.Second
	maxSecret                             = 16 << 10
)

// Secrets says which credentials are kept from guests, by name. A value is that of the
// variable, unless Files or Commands gives it.
type Secrets struct {
	Hosts           map[string][]string
	Files, Commands map[string]string
}

// hosts adds the providers' keys that have a value to those that were named.
func (s *Secrets) hosts() map[string][]string {
	hosts := map[string][]string{}
	add := func(name string, bound ...string) {
		if os.Getenv(name)+s.Files[name]+s.Commands[name] != "" && len(bound) > 0 {
			hosts[name] = bound
		}
	}
	for _, key := range providerKeys {
		bound := slices.Clone(key.hosts)
		if base, err := url.Parse(os.Getenv(key.baseURL)); err == nil && base.Scheme == "https" && base.Hostname() != "" {
			bound = append(bound, base.Hostname())
		}
		for _, name := range key.names {
			add(name, bound...)
		}
	}
	region := cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), "us-east-1")
	add("AWS_BEARER_TOKEN_BEDROCK", "bedrock-runtime."+region+".amazonaws.com", "bedrock."+region+".amazonaws.com", "bedrock-mantle."+region+".api.aws")
	maps.Copy(hosts, s.Hosts)
	return hosts
}

// BaseURLs gives the host of each of the providers' base-URL variables that is set.
func BaseURLs() map[string]string {
	hosts := map[string]string{}
	for _, key := range providerKeys {
		if base, err := url.Parse(os.Getenv(key.baseURL)); err == nil && base.Hostname() != "" {
			hosts[key.baseURL] = base.Hostname()
		}
	}
	return hosts
}

// Load reads the secrets. Their placeholders stay the same for one data folder. With no secrets, it returns nil.
func (s *Secrets) Load(ctx context.Context, data string) (*secrets.Keeper, error) {
	hosts := s.hosts()
	for _, name := range slices.Concat(slices.Collect(maps.Keys(s.Files)), slices.Collect(maps.Keys(s.Commands))) {
		if hosts[name] == nil {
			return nil, fmt.Errorf("the secret %s is for no host; add --secret %[1]s=HOST", name)
		}
	}
	if len(hosts) == 0 {
		return nil, nil
	}
	var list []secrets.Secret
	for _, name := range slices.Sorted(maps.Keys(hosts)) {
		secret := secrets.Secret{Name: name, Hosts: hosts[name], Read: func(context.Context) (string, error) { return os.Getenv(name), nil }}
		switch file, command := s.Files[name], s.Commands[name]; {
		case file != "":
			secret.Life, secret.Read = fileLife, func(context.Context) (string, error) { return readSecret(file) }
			if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
				secret.Life = 0 // A pipe has its value only once.
			}
		case command != "":
			secret.Life, secret.Read = commandLife, func(ctx context.Context) (string, error) { return runForSecret(ctx, command) }
		case os.Getenv(name) == "":
			return nil, fmt.Errorf("the secret %s has no value; set $%[1]s, or give --secret-file or --secret-command", name)
		}
		list = append(list, secret)
	}
	seed, err := datadir.PlaceholderSeed(data)
	if err != nil {
		return nil, err
	}
	return secrets.New(ctx, seed, list)
}

func readSecret(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return readBounded(file)
}

func readBounded(r io.Reader) (string, error) {
	text, err := io.ReadAll(io.LimitReader(events.UTF8(r), maxSecret+1))
	if len(text) > maxSecret {
		return "", fmt.Errorf("it is longer than %d bytes", maxSecret)
	}
	return string(text), err
}

// runForSecret drops the command's complaints, which could quote a secret.
func runForSecret(ctx context.Context, command string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
	cmd.WaitDelay = time.Second
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("its command failed: %w", err)
	}
	return readBounded(bytes.NewReader(out))
}
