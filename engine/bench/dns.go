package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

var answered = regexp.MustCompile(`(?s)Response codes:\s+NOERROR \d+ \(100\.00%\).*Queries per second:\s+([\d.]+)`)

func benchDNS() {
	var names strings.Builder
	for i := range 200 {
		fmt.Fprintf(&names, "www.site%d.com A\n", i)
	}
	file := filepath.Join(tempDir(), "names")
	check(os.WriteFile(file, []byte(names.String()), 0o600))
	dnsperf := func(addr string) func() float64 {
		host, port, _ := net.SplitHostPort(addr)
		return func() float64 {
			out := must(exec.Command("dnsperf", "-s", host, "-p", port, "-d", file, "-q", "64", "-l", fmt.Sprint(turn.Seconds())).Output())
			found := answered.FindSubmatch(out)
			if found == nil {
				check(fmt.Errorf("not every query was answered:\n%s", out))
			}
			return must(strconv.ParseFloat(string(found[1]), 64))
		}
	}
	resolver := startPeer("-role", "resolver")
	addrs, _ := startWeir(tempDir(), "--dns", "0", "--dns-upstream", resolver)
	r := inTurns(dnsperf(startPeer("-role", "forwarder", "-upstream", resolver)), dnsperf(addrs["dns"]))
	figure("the adapter with no decision", r[0], "a second")
	figure("weir serve, default rules", r[1], "a second")
	atLeast("with the decision / without", r[1]/r[0], 0.7)
}
