package bus

import (
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
)

func TestADenialOfAMappedSubjectIsNoOutage(t *testing.T) {
	for _, mapped := range []string{
		"weir.v1.part.{{partition(2,1)}}.decide.{{wildcard(1)}}.{{wildcard(2)}}",
		"weir.v1.decide.eu.{{wildcard(2)}}.{{wildcard(1)}}",
		"elsewhere.{{wildcard(2)}}.{{wildcard(1)}}",
	} {
		account := server.NewAccount("weir")
		must(t, account.AddMapping("weir.v1.decide.*.*", mapped))
		s := startNATS(t, server.Options{Accounts: []*server.Account{account}, Users: []*server.User{{
			Username: "host", Password: "secret", Account: account,
			Permissions: &server.Permissions{Publish: &server.SubjectPermission{Allow: []string{"weir.v1.part.*.decide.acme.host-1"}}},
		}}})
		c, err := Connect(Config{URL: strings.Replace(s.ClientURL(), "//", "//host:secret@", 1), Corp: "acme", Origin: "host-2", Timeout: patience})
		must(t, err)
		t.Cleanup(c.Close)
		for range 2 {
			next(t, start(t, c, signal("a"))).wantFailure(t, ErrDenied)
		}
	}
}

func TestAConnectionThatNATSGivesUpSaysWhy(t *testing.T) {
	s := startNATS(t, server.Options{})
	c, closed := connect(t, s, Config{}), connect(t, s, Config{})
	closed.Close()
	must(t, c.Conn().Publish(strings.Repeat("a", 2*server.MAX_CONTROL_LINE_SIZE), nil))
	next(t, c.Lost())
	refused := next(t, start(t, c, signal("a")))
	if refused.wantFailure(t, ErrClosed); !strings.Contains(strings.ToLower(refused.Error), "control line") {
		t.Errorf("got %q", refused.Error)
	}
	select {
	case <-closed.Lost():
		t.Error("a client that was closed counts as lost")
	default:
	}
}
