package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strconv"

	"github.com/weir/weir/events"
)

// beside is a file that make bench puts next to the release's binary.
func beside(name string) string { return filepath.Join(filepath.Dir(*released), name) }

func benchInProcess() {
	file := eventFile(traffic(), 2*vms)
	side := func(program string) func() float64 {
		return func() float64 {
			cmd := exec.Command(beside(program), "-time", turn.String(), file)
			cmd.Env, cmd.Stderr = []string{"GOMAXPROCS=1"}, os.Stderr
			return must(strconv.ParseFloat(string(bytes.TrimSpace(must(cmd.Output()))), 64))
		}
	}
	r := inTurns(side("decide-released"), side("decide"))
	figure("the release, default rules, JSON to JSON, one core", r[0], "a CPU second")
	figure("this build", r[1], "a CPU second")
	atLeast("this build / the release", r[1]/r[0], 2.5)
}

// writeRandomEvent favours a few VMs and names, so that some reach their limits.
func writeRandomEvent(out io.Writer, random *rand.Rand, n int) {
	pick := func(items ...string) string { return items[random.IntN(len(items))] }
	skewed := func(most int) int { return random.IntN(1 + random.IntN(1+random.IntN(most))) }
	host := pick("www.", "API.", "", fmt.Sprintf("%x.", random.Uint64()>>random.IntN(64))) +
		pick(fmt.Sprintf("site%d.com", skewed(500)), "example.co.uk.", "s3.amazonaws.com", "dns.google", "api.openai.com", "bücher.test", "bad..name")
	fmt.Fprintf(out, `{"id":"e%d","vm":"vm-%d","profile":%q,`, n, skewed(300), pick("dev", "ci"))
	switch random.IntN(8) {
	case 0, 1, 2:
		fmt.Fprintf(out, `"type":"dns.query","dns":{"qname":%q,"qtype":%q}}`, host, pick("A", "aaaa", "TXT"))
	case 3, 4:
		fmt.Fprintf(out, `"type":"http.request","http":{"method":%q,"host":%q,"port":%s,"path":%q,"bytes":%d}}`,
			pick("GET", "post", "DELETE", "CONNECT"), host, pick("443", "80", "853"), pick("/", "/a/../dns-query", "/v1/messages"), skewed(50_000_000))
	case 5:
		fmt.Fprintf(out, `"type":"mcp.request","mcp":{"server":"s","method":"tools/call","tool":%q,"arguments":{"n":%d}}}`,
			pick("read_file", "deleteFile", "Bash", "drop_table"), skewed(9))
	case 6:
		fmt.Fprintf(out, `"type":"plugin.call","credential":"key-%d","plugin":{"name":"broker","operation":"get"}}`, skewed(60))
	default:
		fmt.Fprintf(out, `"type":"model.usage","model":{"call":"c%d","provider":"openai","name":"gpt-4o","input_tokens":%d,"output_tokens":%d}}`,
			n, skewed(900_000), skewed(90_000))
	}
	fmt.Fprintln(out)
}

// outcome is what two builds must agree on. An ask's id is random, and so is the
// hash in a key.
type outcome struct {
	Verdict      events.Verdict `json:"verdict"`
	RetryAfterMS int64          `json:"retry_after_ms"`
	Quota        events.Quota   `json:"quota"`
	Matches      []struct {
		Rule            string
		First, Locked   bool
		Current, Amount float64
	} `json:"matches"`
}

func benchVerdicts() {
	const million = 1_000_000
	file := must(os.Create(filepath.Join(tempDir(), "random.jsonl")))
	out, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 1))
	for n := range million {
		writeRandomEvent(out, random, n)
	}
	check(out.Flush())
	check(file.Close())

	var replies [2]*json.Decoder
	for i, program := range []string{"decide-released", "decide"} {
		cmd := exec.Command(beside(program), "-rules", beside("released-rules"), file.Name())
		cmd.Stderr, replies[i] = os.Stderr, json.NewDecoder(must(cmd.StdoutPipe()))
		check(cmd.Start())
		defer func() { check(cmd.Wait()) }()
	}
	verdicts, differing := map[events.Verdict]float64{}, 0.0
	for n := range million {
		var then, now outcome
		check(replies[0].Decode(&then))
		check(replies[1].Decode(&now))
		if verdicts[now.Verdict]++; !reflect.DeepEqual(then, now) {
			if differing++; differing <= 3 {
				fmt.Printf("  event %d: the release gives %+v, and this build %+v\n", n, then, now)
			}
		}
	}
	for _, verdict := range []events.Verdict{events.Allow, events.Ask, events.Block} {
		figure("random events answered "+string(verdict), verdicts[verdict], "")
	}
	atMost("decisions that differ from the release's, under its rules", differing, 0)
}
