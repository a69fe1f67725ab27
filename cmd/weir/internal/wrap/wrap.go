// Package wrap runs a stdio MCP server behind the relay, and sees to it that the server ends with its client.
package wrap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/weir/weir/adapters/mcp"
)

// Run runs a server to its end, and returns its exit status.
func Run(ctx context.Context, cfg mcp.Config, command []string, grace time.Duration) (status int, err error) {
	// A client that has gone must not end this process before the server is stopped.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	server, err := startWrapped(command)
	if err != nil {
		return 0, fmt.Errorf("start the MCP server: %w", err)
	}
	defer server.output.Close()

	// A signal ends the input only, so that the server's last answers still arrive.
	input, feed := io.Pipe()
	go func() { _, err := io.Copy(feed, os.Stdin); feed.CloseWithError(err) }()
	context.AfterFunc(ctx, func() { _ = feed.Close() })
	relaying, stopRelay := context.WithCancel(context.Background())
	defer stopRelay()
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		err := mcp.Relay(relaying, cfg, mcp.Streams{FromClient: input, ToClient: os.Stdout, FromServer: server.output, ToServer: server})
		if err != nil && relaying.Err() == nil {
			cfg.Log.Warn().Err(err).Msg("the MCP relay stopped")
		}
	}()

	server.supervise(ctx, grace)
	select {
	case <-relayed:
	case <-time.After(grace):
		// Something that the server started still holds its output open.
		signalGroup(server.cmd.Process, syscall.SIGKILL)
		stopRelay()
		<-relayed
	}
	return server.status(), nil
}

// wrappedServer is a running stdio server. Writes go to its input.
type wrappedServer struct {
	io.Writer
	cmd    *exec.Cmd
	output *os.File
	// inputClosed and exited end when those things happen.
	inputClosed, exited context.Context
	closeInput          context.CancelFunc
}

func startWrapped(command []string) (*wrappedServer, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(pair string) bool { return strings.HasPrefix(strings.ToUpper(pair), "WEIR_") })
	if err := isolate(cmd); err != nil {
		return nil, err
	}
	// Unlike StdoutPipe, this one can be read to its end after the server has exited.
	output, written, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer written.Close()
	cmd.Stdout, cmd.Stderr = written, os.Stderr
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, errors.Join(err, output.Close())
	}
	s := &wrappedServer{Writer: input, cmd: cmd, output: output}
	s.inputClosed, s.closeInput = context.WithCancel(context.Background())
	context.AfterFunc(s.inputClosed, func() { _ = input.Close() })
	exited, markExited := context.WithCancel(context.Background())
	s.exited = exited
	go func() { _ = cmd.Wait(); markExited() }() // status reads the outcome
	return s, nil
}

// Close ends the server's input, which is MCP's way of asking it to stop.
func (s *wrappedServer) Close() error {
	s.closeInput()
	return nil
}

// supervise returns once the server has exited. The end of ctx skips the first grace period.
func (s *wrappedServer) supervise(ctx context.Context, grace time.Duration) {
	select {
	case <-s.inputClosed.Done():
	case <-ctx.Done():
	case <-s.exited.Done():
	}
	if !s.exitsWithin(ctx, grace) {
		signalGroup(s.cmd.Process, syscall.SIGTERM)
	}
	if !s.exitsWithin(context.Background(), grace) {
		signalGroup(s.cmd.Process, syscall.SIGKILL)
	}
	<-s.exited.Done()
}

func (s *wrappedServer) exitsWithin(ctx context.Context, grace time.Duration) bool {
	select {
	case <-s.exited.Done():
	case <-ctx.Done():
	case <-time.After(grace):
	}
	return s.exited.Err() != nil
}

// status is the server's own, or as in a shell 128 plus the signal that ended it.
func (s *wrappedServer) status() int {
	state := s.cmd.ProcessState
	if wait, known := state.Sys().(syscall.WaitStatus); known && wait.Signaled() {
		return 128 + int(wait.Signal())
	}
	return state.ExitCode()
}
