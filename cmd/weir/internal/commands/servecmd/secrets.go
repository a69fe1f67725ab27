package servecmd

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/events/lazy"
)

// secretFlags say which credentials are kept from guests.
type secretFlags struct{ hosts, files, commands []string }

func (f *secretFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.hosts, "secret", nil, "give guests a placeholder for $NAME, which becomes its value only in requests to these hosts, as `NAME=HOST,…`; may be repeated")
	flags.StringArrayVar(&f.files, "secret-file", nil, "read a secret's value from a file, as `NAME=PATH`; may be repeated")
	flags.StringArrayVar(&f.commands, "secret-command", nil, "take a secret's value from a shell command, run again each minute, as `NAME=COMMAND`; may be repeated")
}

var variableName = lazy.Regexp(`^[A-Za-z_]\w{0,127}$`)

func (f *secretFlags) config() (s sources.Secrets, err error) {
	hosts, badHosts := byName("secret", "NAME=HOST,…", f.hosts)
	files, badFiles := byName("secret-file", "NAME=PATH", f.files)
	commands, badCommands := byName("secret-command", "NAME=COMMAND", f.commands)
	s = sources.Secrets{Hosts: map[string][]string{}, Files: files, Commands: commands}
	for name, list := range hosts {
		s.Hosts[name] = strings.Split(list, ",")
	}
	return s, cmp.Or(badHosts, badFiles, badCommands)
}

// byName quotes no value in its errors, since a user may have put the secret there.
func byName(flag, form string, pairs []string) (map[string]string, error) {
	values, last := map[string]string{}, ""
	for _, pair := range pairs {
		switch name, value, found := strings.Cut(pair, "="); {
		case !found && last != "" && flag == "secret" && strings.Contains(pair, "."):
			// The flag's variable is split at commas.
			values[last] += "," + pair
		case !variableName.MatchString(name) || value == "":
			return nil, cli.Usage("--%s takes %s", flag, form)
		case values[name] != "":
			return nil, cli.Usage("--%s names %s twice", flag, name)
		default:
			values[name], last = value, name
		}
	}
	return values, nil
}
