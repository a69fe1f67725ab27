package confine

import (
	"encoding/gob"
	"net"
	"os"
	"syscall"
)

// order is a message to the first process, and report is one from it.
type (
	order struct {
		Spec          *Spec
		HostSockets   []string
		Command, Env  []string
		SignalCommand syscall.Signal
	}
	report struct {
		Err string
		// Denied says that the system withheld a privilege that namespaces should give.
		Denied    bool
		EveryPort bool
		Stopped   syscall.Signal
		Ended     *Status
	}
)

// linkVariable gives the first process the number of its end of the link.
const linkVariable = "WEIR_LINK"

// link joins the caller and the first process. Each reads it from one goroutine at a time.
type link struct {
	*net.UnixConn
	out *gob.Encoder
	in  *gob.Decoder
}

func newLink(file *os.File) (*link, error) {
	defer file.Close()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	return &link{conn.(*net.UnixConn), gob.NewEncoder(conn), gob.NewDecoder(conn)}, nil
}

// maxFiles is below what one message can carry.
const maxFiles = 250

// sendFiles comes before any report, and is sent even with no files.
func (l *link) sendFiles(fds []int) error {
	var rights []byte
	if len(fds) > 0 {
		rights = syscall.UnixRights(fds...)
	}
	_, _, err := l.WriteMsgUnix([]byte{0}, rights, nil)
	return err
}

func (l *link) receiveFiles() (files []*os.File, _ error) {
	rights := make([]byte, syscall.CmsgSpace(4*maxFiles))
	_, n, _, _, err := l.ReadMsgUnix(make([]byte, 1), rights)
	if err != nil || n == 0 {
		return nil, err
	}
	messages, err := syscall.ParseSocketControlMessage(rights[:n])
	if err != nil {
		return nil, err
	}
	fds, err := syscall.ParseUnixRights(&messages[0])
	for _, fd := range fds {
		files = append(files, os.NewFile(uintptr(fd), "door"))
	}
	return files, err
}
