package main

import (
	"fmt"
	"os/exec"
	"strings"
	"time"
)

const toolCall = `{"hook_event_name":"PreToolUse","tool_name":"Bash","tool_input":{"command":"go test ./..."}}`

// benchHook times weir hook from its start to its exit, each build with its own engine.
func benchHook() {
	var sides []func() float64
	cpu := make([][]float64, 2)
	for i, binary := range []string{*released, *weirPath} {
		data, calls := tempDir(), 0
		startBuild(binary, data)
		sides = append(sides, median(func() {
			calls++
			cmd := exec.Command(binary, "hook", "claude-code", "--data", data, "--vm", fmt.Sprint("vm-", calls))
			cmd.Env, cmd.Stdin = []string{"WEIR_TOKEN=" + token}, strings.NewReader(toolCall)
			if out, err := cmd.CombinedOutput(); err != nil || len(out) > 0 {
				check(fmt.Errorf("the hook did not allow the call (%v): %s", cmd.ProcessState, out))
			}
			cpu[i] = append(cpu[i], float64((cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Microseconds()))
		}))
	}
	r := inTurns(sides...)
	for i, name := range []string{"the release", "weir hook"} {
		figure(name, r[i], "µs")
		figure(name+", CPU", quantile(cpu[i], 0.5), "µs")
	}
	atMost("weir hook / the release", r[1]/r[0], 0.5)
}

// median is a side that has one caller call for one turn. Its result is a call's median time in µs.
func median(call func()) func() float64 {
	return func() float64 {
		var times []float64
		for end := time.Now().Add(*turn); time.Now().Before(end); {
			began := time.Now()
			call()
			times = append(times, float64(time.Since(began).Microseconds()))
		}
		return quantile(times, 0.5)
	}
}
