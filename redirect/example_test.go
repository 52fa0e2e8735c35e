package redirect_test

import (
	"context"
	"fmt"
	"log"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect"
)

// listen stands in for a locator or a server, on loopback.
func listen(host string, answer peering.HandlerFunc) (*peering.Node, peering.URI) {
	node, err := peering.NewNode(peering.Config{
		OriginHost: host, OriginRealm: "example.com", Applications: []wire.Application{wire.AppSIP}, Handler: answer,
	})
	if err != nil {
		log.Fatal(err)
	}
	uri, err := node.Listen("tcp://127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	return node, uri
}

// The first request goes by the locator. The second goes straight to the server.
func Example() {
	ctx := context.Background()
	server, serverURI := listen("hss1.example.com", func(_ context.Context, r *peering.Request) wire.Message {
		return r.Answer(wire.Success, wire.Text(wire.SIPServerURI, "sip:scscf.example.com"))
	})
	defer server.Shutdown(ctx)
	locator, locatorURI := listen("sl1.example.com", func(_ context.Context, r *peering.Request) wire.Message {
		return r.Answer(wire.RedirectIndication, wire.Text(wire.RedirectHost, serverURI.String()),
			wire.Uint32(wire.RedirectHostUsage, wire.AllUser), wire.Uint32(wire.RedirectMaxCacheTime, uint32(300)))
	})
	defer locator.Shutdown(ctx)

	client, err := redirect.NewClient(redirect.Config{
		Peering:  peering.Config{OriginHost: "proxy.example.com", OriginRealm: "example.com"},
		Locators: []string{locatorURI.String()},
	})
	if err != nil {
		log.Print(err)
		return
	}
	defer client.Close(ctx)

	for range 2 {
		result, err := client.Do(ctx, client.NewRequest(wire.AppSIP, wire.LocationInfo, wire.Text(wire.SIPAOR, "sip:alice@example.com")))
		if err != nil {
			log.Print(err)
			return
		}
		fmt.Println(len(result.Hops), "hops:", result.Answer.Result(), result.Answer.Find(wire.SIPServerURI).Text())
	}
	// Output:
	// 2 hops: 2001 DIAMETER_SUCCESS sip:scscf.example.com
	// 1 hops: 2001 DIAMETER_SUCCESS sip:scscf.example.com
}

// A handler gets the requests that a server sends, over the client's own connection.
func ExampleConfig_handler() {
	ctx := context.Background()
	server, serverURI := listen("hss1.example.com", nil)
	defer server.Shutdown(ctx)

	client, err := redirect.NewClient(redirect.Config{
		Locators: []string{serverURI.String()},
		Peering: peering.Config{
			OriginHost: "registrar.example.com", OriginRealm: "example.com",
			Handler: peering.HandlerFunc(func(_ context.Context, r *peering.Request) wire.Message {
				fmt.Println("deregistering", r.Message.Find(wire.UserName).Text())
				return r.Answer(wire.Success)
			}),
		},
	})
	if err != nil {
		log.Print(err)
		return
	}
	defer client.Close(ctx)
	if _, err := client.Node().Connect(ctx, serverURI); err != nil {
		log.Print(err)
		return
	}

	rtr := server.NewRequest(wire.AppSIP, wire.RegistrationTermination, server.NewSessionID(), wire.Text(wire.UserName, "alice"))
	if answer, err := server.Peer("registrar.example.com").Exchange(ctx, rtr); err == nil {
		fmt.Println(answer.Result())
	}
	// Output:
	// deregistering alice
	// 2001 DIAMETER_SUCCESS
}
