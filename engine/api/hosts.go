package api

import (
	"errors"
	"slices"

	"github.com/weir/weir/engine/busserver"
)

// HostsPage is the answer to weir.v1.admin.hosts.
type HostsPage struct {
	Hosts []busserver.Host `json:"hosts"`
}

var errNotOurBus = errors.New("this engine runs on an existing NATS server, whose own accounts decide who may connect; docs/reference/bus.md lists the permissions that a host needs")

// HostOperations returns the calls that manage hosts' credentials. With nil they
// say that the bus is not the embedded one.
func HostOperations(hosts *busserver.Hosts) map[string]func([]byte) ([]byte, error) {
	if hosts == nil {
		refuse := func([]byte) ([]byte, error) { return nil, errNotOurBus }
		return map[string]func([]byte) ([]byte, error){"hosts": refuse, "hosts.add": refuse, "hosts.revoke": refuse}
	}
	return map[string]func([]byte) ([]byte, error){
		"hosts": operation(func(filter busserver.Host) (HostsPage, error) {
			return HostsPage{slices.DeleteFunc(hosts.List(), func(h busserver.Host) bool { return filter.Corp != "" && h.Corp != filter.Corp })}, nil
		}),
		"hosts.add":    operation(hosts.Add),
		"hosts.revoke": operation(hosts.Revoke),
	}
}
