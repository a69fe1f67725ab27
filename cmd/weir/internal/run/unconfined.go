package run

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/weir/weir/cmd/weir/internal/confine"
)

// unconfined is a plain child process, with a temporary file of authorities.
type unconfined struct{ trust string }

func openUnconfined(bundle []byte) (_ guest, doors confine.Doors, trust string, err error) {
	file, err := os.CreateTemp("", "weir-ca-*.pem")
	if err != nil {
		return nil, doors, "", err
	}
	g := unconfined{file.Name()}
	_, err = file.Write(bundle)
	if err = errors.Join(err, file.Close()); err == nil {
		doors.Proxy, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		g.Close()
	}
	return g, doors, g.trust, err
}

func (u unconfined) Close() { _ = os.Remove(u.trust) }

func (unconfined) Run(command, env []string) (confine.Status, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = env, os.Stdin, os.Stdout, os.Stderr
	// The terminal sends its own signals to both processes.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGQUIT)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGHUP)
	if err := cmd.Start(); err != nil {
		return confine.StartFailure(err), err
	}
	go func() {
		for sig := range signals {
			_ = cmd.Process.Signal(sig)
		}
	}()
	_ = cmd.Wait() // The status says it all.
	return confine.StatusOf(cmd.ProcessState.Sys().(syscall.WaitStatus)), nil
}
