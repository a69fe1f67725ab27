package opening

import (
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"testing"
	"testing/iotest"
)

// FuzzRead checks that no byte is lost, and that how the bytes arrive changes nothing.
func FuzzRead(f *testing.F) {
	client, server := net.Pipe()
	go func() { _ = tls.Client(client, &tls.Config{ServerName: "a.test"}).Handshake() }()
	f.Add(Read(server).Bytes)
	server.Close()
	f.Add([]byte("GET / HTTP/1.1\r\nHost: a.test\r\n\r\n"))
	f.Add([]byte("SSH-2.0-OpenSSH_9\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := bytes.NewReader(data)
		whole, slow := Read(in), Read(iotest.OneByteReader(bytes.NewReader(data)))
		if rest, _ := io.ReadAll(in); !bytes.Equal(append(whole.Bytes, rest...), data) {
			t.Errorf("%q and %q are left", whole.Bytes, rest)
		}
		if whole.Protocol != slow.Protocol || whole.ServerName != slow.ServerName {
			t.Errorf("at once it is %+v, and byte by byte %+v", whole, slow)
		}
	})
}
