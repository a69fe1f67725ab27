package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// startPostgres runs a real server on loopback, and returns its address.
func startPostgres(s *site) string {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		s.t.Skip("PostgreSQL is not installed")
	}
	dir, err := os.MkdirTemp("", "weir-postgres")
	s.must(err)
	s.t.Cleanup(func() { _ = os.RemoveAll(dir) })
	// It refuses to run as root.
	as := new(syscall.SysProcAttr)
	if os.Geteuid() == 0 {
		as.Credential = &syscall.Credential{Uid: 65534, Gid: 65534}
		s.must(os.Chown(dir, 65534, 65534))
	}
	initdb := s.command(found[0], "-D", dir, "-U", "ann", "-A", "trust", "--no-sync")
	initdb.Dir, initdb.SysProcAttr = dir, as
	if out, err := initdb.CombinedOutput(); err != nil {
		s.t.Fatalf("%v: %s", err, out)
	}
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.must(probe.Close())
	_, port, _ := net.SplitHostPort(probe.Addr().String())
	server := s.command(filepath.Join(filepath.Dir(found[0]), "postgres"), "-D", dir, "-h", "127.0.0.1", "-p", port, "-k", "")
	server.Dir, server.SysProcAttr = dir, as
	d := s.follow(server)
	d.await("ready to accept connections")
	s.t.Cleanup(d.stop)
	return "db.test:" + port
}

// bridge does for one connection what socat's PROXY address does.
func bridge(s *site, proxy, to string) (port string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	upstream, err := net.Dial("tcp", proxy)
	s.must(err)
	go func() {
		client, err := listener.Accept()
		if _ = listener.Close(); err != nil {
			return
		}
		defer client.Close()
		fmt.Fprintf(upstream, "CONNECT %s HTTP/1.1\r\n\r\n", to)
		from := bufio.NewReader(upstream)
		for line := "x"; len(line) != len("\r\n") && err == nil; {
			line, err = from.ReadString('\n')
		}
		go func() { _, _ = io.Copy(upstream, client); _ = upstream.Close() }()
		_, _ = io.Copy(client, from)
	}()
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	return port
}

func TestPsqlWorksOnlyThroughAnAllowedTunnel(t *testing.T) {
	s := newSite(t, proxyRules)
	database := startPostgres(s)
	p := startProxied(s, "psql", allowLoopback, "--intercept", "--allow-tcp", "*."+database)
	query := func(to string) string {
		out, _ := p.command("psql", "-XAt", "-h", "127.0.0.1", "-p", bridge(s, p.addrs["http"], to), "-U", "ann", "-c", "select 'got ' || 6 * 7", "postgres").CombinedOutput()
		return string(out)
	}
	p.contains(query("one."+database), "got 42")
	p.contains(query(database), "psql: error")
	p.contains(p.weir("", "ledger", "query", "--verdict", "block"), "weir-unknown-protocol", "--allow-tcp")
}
