package dns

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

const lookupInC = `#include <netdb.h>
int main(int argc, char **argv) { struct addrinfo *found; return getaddrinfo(argv[1], 0, 0, &found) != 0; }`

// The test runs itself again in a namespace that has only loopback, and its own resolv.conf.
func TestMuslGoesDownItsSearchList(t *testing.T) {
	lookup := os.Getenv("WEIR_TEST_LOOKUP")
	if lookup == "" {
		runWithMusl(t)
		return
	}
	search, err := SystemSearch("/etc/resolv.conf")
	must(t, err)
	start(t, setup{addr: "127.0.0.1:53", search: search, rules: `
rules:
  - {id: listed, event: dns.query, match: 'dns.search == "corp.test" && dns.qname.startsWith("a.")', action: block, response: {rcode: nxdomain}}
  - {id: plain, event: dns.query, match: 'dns.search == "corp.test" && dns.qname.startsWith("b.")', action: block}
`})
	for name, want := range map[string]bool{"a.example.test": true, "b.example.test": false} {
		if err := exec.CommandContext(t.Context(), lookup, name).Run(); (err == nil) != want {
			t.Errorf("%s: got %v; want resolved to be %v", name, err, want)
		}
	}
}

func runWithMusl(t *testing.T) {
	t.Helper()
	if exec.CommandContext(t.Context(), "unshare", "-rnm", "sh", "-c", "command -v musl-gcc && ip link set lo up && mount --bind /dev/null /etc/resolv.conf").Run() != nil {
		t.Skip("this needs musl-gcc, ip and the right to make namespaces")
	}
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "lookup.c"), []byte(lookupInC), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "resolv.conf"), []byte("nameserver 127.0.0.1\ndomain old.test\nsearch Corp.test. # ours\noptions ndots:5 timeout:1\n"), 0o600))
	const script = `musl-gcc -static -o "$1/lookup" "$1/lookup.c" && ip link set lo up && mount --bind "$1/resolv.conf" /etc/resolv.conf &&
		WEIR_TEST_LOOKUP="$1/lookup" exec "$0" -test.v -test.run "^$2\$"`
	out, err := exec.CommandContext(t.Context(), "unshare", "-rnm", "sh", "-c", script, os.Args[0], dir, t.Name()).CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS") {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestSignaturesReachOnlyAGuestThatAsks(t *testing.T) {
	signature, err := dns.NewRR("signed.test. 60 IN RRSIG A 13 2 60 20300101000000 20200101000000 1 test. AAAA")
	must(t, err)
	f := start(t, setup{respond: func(w dns.ResponseWriter, msg *dns.Msg) {
		response := address(msg)
		if msg.IsEdns0().Do() {
			response.Answer = append(response.Answer, signature)
		}
		_ = w.WriteMsg(response)
	}})
	for do, want := range map[bool]int{true: 2, false: 1} {
		if reply := f.ask(t, "udp", question("signed.test.").SetEdns0(ednsSize, do)); len(reply.Answer) != want {
			t.Errorf("with DO %v, got\n%v", do, reply)
		}
	}
}
