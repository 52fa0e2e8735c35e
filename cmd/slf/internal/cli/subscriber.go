package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/locator/mapfile"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

const newUsersShard = "through a locator, the `pool` for new subscribers (default: by weight)"

func subscriberCommand() *cobra.Command {
	only := new(string)
	export := exportCommand("Write the subscribers to a file, without credentials", func(s session, w io.Writer, format tabular.Format) error {
		_, err := withShards(s, *only, func(chosen []shards.Shard) (api.Done, error) {
			return api.Done{}, shards.ExportSubscribers(s.ctx, chosen, w, format)
		})
		return err
	})
	only = shardFlag(export, onlyThisShard)
	list := &cobra.Command{Use: "list", Short: "List one page of subscribers"}
	search := list.Flags().String("search", "", "only those that have this `text` in their name or an AOR")
	return group("subscriber", "Provision subscribers, on a server or through a locator",
		changeCommand(model.Create, &cobra.Command{
			Use: "add NAME --aor URI...", Short: "Add a subscriber; through a locator, also place and map it",
			Example: "  slf subscriber add alice --aor sip:alice@example.com --aor tel:+15550100 --password-stdin",
		}),
		changeCommand(model.Update, &cobra.Command{
			Use: "set NAME", Short: "Change the fields that are given; a list is replaced, and emptied by ''",
			Example: "  slf subscriber set alice --barred\n  slf subscriber set alice --profile cpl.example.com=alice.xml",
		}),
		showing(&cobra.Command{Use: "get NAME", Short: "Show a subscriber, its registration, and its latest notices", Args: arguments(1, 1)},
			func(s session) (model.Detail, error) {
				return atOwner(s, s.args[0], func(shard shards.Shard, name string) (model.Detail, error) {
					detail, err := shard.Subscriber(s.ctx, name)
					detail.Shard = shard.Name
					return detail, err
				})
			}, showSubscriber),
		subscriberDeleteCommand(), deregisterCommand(), deregisterServerCommand(),
		listCommand(list,
			func(ctx context.Context, shard shards.Shard, q sipapp.PageQuery) (model.Page[model.Summary], error) {
				q.Search = *search
				return shard.Subscribers(ctx, q)
			},
			[]string{"NAME", "AORS", "REGISTERED", "SIP SERVER"}, func(s model.Summary) []string {
				return []string{s.Name, strings.Join(s.AORs, " "), number(len(s.Registered)), orDash(s.Server)}
			}),
		subscriberImportCommand(), export)
}

func subscriberImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Short: "Add or change the subscribers in a file",
		Long: `Add or change the subscribers in a CSV, TSV or JSON Lines file with the columns
name, aors and password (or ha1), and any other field by its name. A SIM has the
columns k, opc or op, amf and sqn. An empty cell leaves its field as it is. The
file is read and checked as by 'slf map import'.

The file may also be the subscriber table of Kamailio or OpenSIPS: as CSV, from
mysql -B, mysqldump, pg_dump or sqlite3 .dump, or its db_text file. Each row is
then the user username@domain, in the Digest realm domain.`,
		Example: "  mysqldump kamailio subscriber | slf subscriber import -",
	}
	var meaning shards.FileOptions
	placeOn, f := shardFlag(cmd, newUsersShard), cmd.Flags()
	f.StringVar(&meaning.Domain, "domain", "", "the SIP `domain` of the rows that have none")
	f.StringVar(&meaning.Realm, "realm", "", "the Digest `realm` of the rows that have none (default: their domain)")
	f.StringVar(&meaning.Prefer, "prefer", "", "the `password|ha1` of a row with both (default: they must agree)")
	f.StringVar((*string)(&meaning.HashAlgorithm), "ha1-algorithm", "", "the `algorithm` of ha1 and ha1b (default MD5)")
	f.StringVar(&meaning.Format, "format", "", "`csv|mysql|sql`, where the file's backslashes or quotes are ambiguous")
	f.StringVar(&meaning.Table, "table", "subscriber", "the `table` to read from an SQL dump")
	f.StringSliceVar(&meaning.Header, "header", nil, "the `names` of the columns, for a file that has no header")
	f.StringSliceVar(&meaning.IgnoreColumns, "ignore-column", nil, "the `name` of a column that is not to be read")
	var options tabular.ImportOptions
	return importCommand(cmd, &options, func(s session, file io.Reader) (mapfile.Report, error) {
		return withDirectory(s, func(d *shards.Directory) (report mapfile.Report, err error) {
			report.Report, err = d.ImportWith(s.ctx, file, *placeOn, options, meaning)
			return report, err
		})
	})
}

// fieldFlags are the flags that set a subscriber's fields, by the fields' names.
var fieldFlags = map[string]struct{ name, usage string }{
	"aors":                   {"aor", "a sip:, sips: or tel: `URI` of the user"},
	"mandatory_capabilities": {"mandatory-capability", "a capability `number` that the user's SIP server must have"},
	"optional_capabilities":  {"optional-capability", "a capability `number` that it should have"},
	"visited_networks":       {"visited-network", "a `network` that the user may register from (default: any)"},
	"barred":                 {"barred", "refuse the user's registrations and calls"},
	"unregistered_services":  {"unregistered-services", "the user has services while not registered"},
	"accounting_servers":     {"accounting-server", "`DiameterURI` of an accounting server"},
	"credit_control_servers": {"credit-control-server", "`DiameterURI` of a credit-control server"},
	"algorithm":              {"algorithm", "the Digest `algorithm` of the user's challenges (default: the server's)"},
	"allowed_methods":        {"allowed-method", "a SIP `method` that the user may send (default: all)"},
	"prohibited_callers":     {"prohibited-caller", "a `party` that may not call the user: a URI, tel:+PREFIX* or *@DOMAIN"},
	"prohibited_callees":     {"prohibited-callee", "a `party` that the user may not call"},
	"groups":                 {"group", "`name` of a session group that the server puts the user's sessions into"},
	"profiles":               {"profile", "`TYPE=FILE` of a profile"},
	"realm":                  {"realm", "the user's own Digest `realm`; a change needs the password too"},
	"filter_sets":            {"filter-set", "`name` of a filter set for the user's IMS subscription"},
}

func changeCommand(intent model.Intent, cmd *cobra.Command) *cobra.Command {
	values := map[string]*[]string{}
	for _, field := range model.Fields() {
		flag := fieldFlags[field.Name]
		if field.Text(&model.Subscriber{}) == "false" {
			cmd.Flags().Bool(flag.name, false, flag.usage)
		} else {
			values[field.Name] = cmd.Flags().StringArray(flag.name, nil, flag.usage)
		}
	}
	passwordFromStdin := cmd.Flags().Bool("password-stdin", false, "read the password from standard input")
	sim := simFlags(cmd)
	shard, ifRevision := shardFlag(cmd, newUsersShard), revisionFlag(cmd)
	cmd.Args = arguments(1, 1)
	return showing(cmd, func(s session) (placed shards.Placed, err error) {
		change := model.Change{Subscriber: model.Subscriber{Name: s.args[0]}, Intent: intent, IfRevision: (*uint64)(ifRevision())}
		for _, field := range model.Fields() {
			if flag := cmd.Flags().Lookup(fieldFlags[field.Name].name); flag.Changed {
				change.Fields = append(change.Fields, field.Name)
				err = errors.Join(err, setField(&change.Subscriber, field, flag.Value.String(), values[field.Name]))
			}
		}
		if *passwordFromStdin && err == nil {
			change.Password, err = readPassword(cmd)
		}
		if err == nil {
			change.SIM, err = sim()
		}
		if err != nil {
			return placed, err
		}
		return withDirectory(s, func(d *shards.Directory) (shards.Placed, error) {
			if intent == model.Update {
				change.Name, err = d.NameOf(s.ctx, change.Name)
			}
			if err != nil {
				return placed, err
			}
			all, err := d.Provision(s.ctx, []model.Change{change}, *shard, false)
			if err != nil {
				return placed, err
			}
			return all[0], api.ErrorOf(all[0].Error)
		})
	}, func(out *output, p shards.Placed) {
		out.row(strings.TrimSuffix(fmt.Sprintf("%s %s on %s", p.Name, p.Effect, p.Shard), " on "))
	})
}

func setField(s *model.Subscriber, field model.Field, single string, repeated *[]string) error {
	if repeated == nil {
		return field.Parse(s, single)
	} else if field.Name != "profiles" {
		return field.Parse(s, strings.Join(*repeated, " "))
	}
	for _, pair := range *repeated {
		kind, path, found := strings.Cut(pair, "=")
		if pair == "" {
			continue
		} else if !found {
			return fmt.Errorf("--profile %q is not TYPE=FILE", pair)
		}
		data, err := textfile.ReadBytes(path, model.MaxProfileBytes)
		if err != nil {
			return fmt.Errorf("--profile: %w", err)
		}
		s.Profiles = append(s.Profiles, model.Profile{Type: kind, Data: data})
	}
	return nil
}

func readPassword(cmd *cobra.Command) (string, error) {
	const tooLong = 4096
	if isTerminal(os.Stdin) {
		cmd.PrintErr("Password: ")
		defer cmd.PrintErrln()
		typed, err := term.ReadPassword(int(os.Stdin.Fd()))
		return string(typed), err
	}
	text, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), tooLong))
	password := strings.TrimRight(string(text), "\r\n")
	if err == nil && password == "" {
		err = errors.New("standard input holds no password")
	}
	return password, err
}

func showSubscriber(out *output, d model.Detail) {
	out.field("name", d.Name)
	out.field("shard", d.Shard)
	for _, field := range model.Fields() {
		if text := field.Text(&d.Subscriber); field.Name != "profiles" && text != "false" {
			out.field(strings.ReplaceAll(field.Name, "_", " "), text)
		}
	}
	for _, p := range d.Profiles {
		out.field("profile", fmt.Sprintf("%s (%d bytes)", p.Type, len(p.Data)))
	}
	out.field("credentials", orDash(strings.Trim(fmt.Sprint(d.Credentials), "[]")))
	if d.SIM != nil {
		out.field("SIM", describeSIM(*d.SIM))
	}
	out.field("revision", number(d.Revision))
	out.field("registered", orDash(strings.Join(d.State.Registered, " ")))
	if server := d.State.Server; server != nil {
		out.field("SIP server", server.URI+" ("+server.Client.Host+")")
	}
	if pending := d.State.Pending; pending != nil {
		out.field("pending at", pending.URI)
	}
	for _, s := range d.State.Sessions {
		out.field("session", s.ID)
	}
	for _, n := range d.Notices {
		out.field("notice", n.Created.String()+" "+describeNotice(n))
	}
}

const singleOutcomeWait = 2 * time.Second

func subscriberDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "delete NAME", Short: "Delete a subscriber, and tell its SIP server", Args: arguments(1, 1)}
	await := outcomeFlag(cmd, singleOutcomeWait)
	return showing(cmd, func(s session) ([]model.Notice, error) {
		return withDirectory(s, func(d *shards.Directory) ([]model.Notice, error) {
			name, err := d.NameOf(s.ctx, s.args[0])
			if err != nil {
				return nil, err
			}
			shard, notices, err := d.Delete(s.ctx, name)
			if err != nil {
				return nil, err
			}
			return await(s, shard, notices)
		})
	}, func(out *output, notices []model.Notice) {
		out.row("deleted")
		showNotices(out, notices)
	})
}
