package cli

import (
	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/cmd/weir/internal/process"
)

// ProxyFlags adds --upstream-proxy and its exceptions. The function that it returns reads
// them. The flag's own parser would quote a password in its errors.
func ProxyFlags(cmd *cobra.Command) func() (adapters.UpstreamProxy, error) {
	text := cmd.Flags().String("upstream-proxy", "", "reach the outside through the proxy at this `URL`; with a password, give it as WEIR_UPSTREAM_PROXY")
	except := cmd.Flags().StringArray("upstream-no-proxy", nil, "a domain, address or CIDR to reach directly, as a `HOST[:PORT]`; may be repeated")
	return func() (proxy adapters.UpstreamProxy, err error) {
		if *text == "" || *text == process.Off {
			return proxy, nil
		}
		if proxy, err = adapters.ParseUpstreamProxy(*text, *except); err != nil {
			return proxy, Usage("--upstream-proxy: %w", err)
		}
		return proxy, nil
	}
}
