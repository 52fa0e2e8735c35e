package cli

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/diameter-slf/slf/cmd/slf/internal/node"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

const defaultPeer = "aaa://127.0.0.1:3868"

// clientFlags are those of a command that is a Diameter client.
type clientFlags struct {
	config  redirect.Config
	dialing node.Dialing
}

func newClientFlags(cmd *cobra.Command) *clientFlags {
	c := &clientFlags{}
	cmd.Flags().StringVar(&c.config.Peering.OriginHost, "origin-host", "", "the client's Diameter `identity` (default: a random one in the realm)")
	settings(cmd.Flags(), func(f *pflag.FlagSet) {
		f.StringSliceVar(&c.config.Locators, "peer", []string{defaultPeer}, "`DiameterURI` of a locator or server; several are tried in order")
		f.BoolVar(&c.config.Discover, "discover", false, "look for peers in the realm's DNS records, after any --peer")
		f.BoolVar(&c.config.AllowDowngrade, "allow-downgrade", false, "follow a redirect from TLS to plain text")
		f.StringVar(&c.config.Peering.OriginRealm, "realm", defaultRealm, "the realm to ask")
		dialFlags(f, &c.dialing)
	})
	return c
}

func (c *clientFlags) build(cmd *cobra.Command) (redirect.Config, error) {
	config := c.config
	if config.Discover && !cmd.Flags().Changed("peer") {
		config.Locators = nil
	}
	// A peer takes one connection for each identity, so runs side by side need their own.
	config.Peering.OriginHost = cmp.Or(config.Peering.OriginHost, "client-"+strings.ToLower(rand.Text()[:8])+"."+config.Peering.OriginRealm)
	return config, c.dialing.Apply(&config.Peering, slog.Default())
}

type queryFlags struct {
	user, digestUser, serverURI, method, visitedNetwork, kind string
	passwordFromStdin                                         bool
}

func queryCommand() *cobra.Command {
	var q queryFlags
	cmd := &cobra.Command{
		Use: "query lir|uar|sar|mar|register AOR", Short: "Send a Diameter request, follow its redirects, and print each answer",
		Long: `Send a Diameter request, follow its redirects, and print each answer.

'register' sends all the requests of a registration with Digest, as user agent
and SIP server in one; it needs --user, --server-uri and --password-stdin.

It fails if no peer answers. Any answer counts, as does a redirect that cannot be
followed, unless --expect names the result that the last answer must have.`,
		Example: "  slf query lir sip:alice@example.com --peer aaa://127.0.0.1:3868",
		Args:    arguments(2, 2), ValidArgs: []string{"lir", "uar", "sar", "mar", "register"},
	}
	out, client := newOutput(cmd), newClientFlags(cmd)
	f := cmd.Flags()
	f.StringVar(&q.user, "user", "", "the User-Name")
	f.StringVar(&q.digestUser, "digest-user", "", "the user `name` in the credentials (default: --user)")
	f.StringVar(&q.serverURI, "server-uri", "", "the SIP-Server-URI of a SAR or MAR")
	f.StringVar(&q.method, "method", "REGISTER", "the SIP-Method of a MAR")
	f.StringVar(&q.visitedNetwork, "visited-network", "", "the SIP-Visited-Network-Id of a UAR")
	f.StringVar(&q.kind, "type", "", "the assignment type of a SAR (default NO_ASSIGNMENT), or the authorization type of a UAR")
	f.BoolVar(&client.config.NoFollow, "no-follow", false, "stop at the first answer")
	f.BoolVar(&q.passwordFromStdin, "password-stdin", false, "read the password from standard input, and answer a MAR's challenge")
	brief := f.Bool("brief", false, "print one line for each answer")
	timeout := f.Duration("timeout", 10*time.Second, "time for the whole query")
	expect := f.Uint32("expect", 0, "fail unless the last answer has this result `code`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		config, err := client.build(cmd)
		if err != nil {
			return err
		}
		c, err := redirect.NewClient(config)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
		defer cancel()
		defer c.Close(ctx)
		result := &recorder{Client: c}
		if err := q.run(ctx, cmd, result, strings.ToLower(args[0]), args[1]); result.Answer == nil {
			return err
		} else if err := showQuery(out, result.Result, result.notFollowed, *brief); err != nil {
			return err
		} else if got := result.Answer.Result(); *expect != 0 && got != wire.Result(*expect) {
			return fmt.Errorf("the result is %s, not %s", got, wire.Result(*expect))
		}
		return nil
	}
	return cmd
}

// recorder keeps the hops of every request that goes through it.
type recorder struct {
	*redirect.Client
	redirect.Result
	notFollowed error
}

func (r *recorder) Exchange(ctx context.Context, request wire.Message) (wire.Message, error) {
	result, err := r.Do(ctx, request)
	r.Hops, r.Answer, r.notFollowed = append(r.Hops, result.Hops...), result.Answer, err
	return result.Answer, err
}

func (q queryFlags) run(ctx context.Context, cmd *cobra.Command, through *recorder, kind, aor string) error {
	if kind != "register" && (kind != "mar" || !q.passwordFromStdin) {
		command, avps, err := q.request(kind, aor)
		if err == nil {
			_, err = through.Exchange(ctx, through.NewRequest(wire.AppSIP, command, avps...))
		}
		return err
	} else if q.user == "" || !q.passwordFromStdin || kind == "register" && q.serverURI == "" {
		return errors.New("a password goes with --user, and a registration needs --server-uri and --password-stdin too")
	}
	password, err := readPassword(cmd)
	if client := sipclient.New(through, sipclient.Options{}); err == nil && kind == "mar" {
		mar := message.MAR{AOR: aor, Method: q.method, UserName: q.user, ServerURI: q.serverURI}
		_, err = client.LoginAs(ctx, mar, cmp.Or(q.digestUser, q.user), password)
	} else if err == nil {
		_, err = client.Register(ctx, sipclient.Registration{
			AOR: aor, UserName: q.user, DigestName: q.digestUser, Password: password, ServerURI: q.serverURI,
		})
	}
	return err
}

func (q queryFlags) request(kind, aor string) (command wire.Command, avps []wire.AVP, err error) {
	avps = []wire.AVP{wire.OptionalText(wire.SIPAOR, aor), wire.OptionalText(wire.UserName, q.user)}
	var enumerated wire.AVP
	switch kind {
	case "lir":
		return wire.LocationInfo, avps, nil
	case "uar":
		if q.kind != "" {
			enumerated, err = dictionary.Enumerated(wire.SIPUserAuthorizationType, q.kind)
		}
		return wire.UserAuthorization, append(avps, enumerated, wire.OptionalText(wire.SIPVisitedNetworkID, q.visitedNetwork)), err
	case "sar":
		const notAvailable uint32 = 0
		enumerated, err = dictionary.Enumerated(wire.SIPServerAssignmentType, cmp.Or(q.kind, "NO_ASSIGNMENT"))
		return wire.ServerAssignment, append(avps, enumerated, wire.Uint32(wire.SIPUserDataAlreadyAvailable, notAvailable), wire.OptionalText(wire.SIPServerURI, q.serverURI)), err
	case "mar":
		return wire.MultimediaAuth, append(avps, wire.Text(wire.SIPMethod, q.method), wire.OptionalText(wire.SIPServerURI, q.serverURI)), nil
	default:
		return 0, nil, fmt.Errorf("%q is none of lir, uar, sar, mar and register", kind)
	}
}

// queryHop is one peer's part in a query. The last that answered is repeated at the top.
type queryHop struct {
	Peer          string                  `json:"peer"`
	ResultCode    wire.Result             `json:"result_code,omitempty"`
	RedirectHosts []string                `json:"redirect_hosts,omitempty"`
	Answer        *dictionary.Description `json:"answer,omitempty"`
	Error         string                  `json:"error,omitempty"`
}

type queryResult struct {
	queryHop
	Hops []queryHop `json:"hops"`
}

func describeHop(hop peering.Hop) queryHop {
	described := queryHop{Peer: hop.Target.String()}
	err := hop.Err
	if err == nil {
		var answer dictionary.Description
		if answer, err = dictionary.Describe(hop.Answer); err == nil {
			described.Answer = &answer
		}
		described.ResultCode = hop.Answer.Result()
		for host := range hop.Answer.AVPs().Each(wire.RedirectHost) {
			described.RedirectHosts = append(described.RedirectHosts, host.Text())
		}
	}
	if err != nil {
		described.Error = strings.TrimPrefix(err.Error(), described.Peer+": ")
	}
	return described
}

func showQuery(out *output, result redirect.Result, notFollowed error, brief bool) error {
	var described queryResult
	for _, hop := range result.Hops {
		if described.Hops = append(described.Hops, describeHop(hop)); hop.Answer != nil {
			described.queryHop = described.Hops[len(described.Hops)-1]
		}
	}
	if errors.Is(notFollowed, peering.ErrUnreachable) {
		notFollowed = errors.New("none of its hosts can be reached")
	}
	if notFollowed != nil {
		described.Error = "the redirect was not followed: " + notFollowed.Error()
		defer out.notef("%s", described.Error)
	}
	return show(out, described, func(r queryResult) {
		for i, hop := range r.Hops {
			if answer := result.Hops[i].Answer; brief && hop.Answer != nil {
				out.row(hop.Peer, dictionary.CommandName(answer.Application(), answer.Command(), false), hop.ResultCode.String())
			} else if out.linef("hop %d: %s", i+1, hop.Peer); hop.Answer != nil {
				_, _ = io.WriteString(out.table, hop.Answer.String()) // show reports a failure
			} else {
				out.linef("  %s", hop.Error)
			}
		}
	})
}
