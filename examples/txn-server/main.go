// Command txn-server is an MCP server that believes only the gateway's Txn-Token,
// and picks the rows of its database by it. It has no accounts of its own.
package main

import (
	"context"
	_ "embed"
	"encoding/csv"
	"flag"
	"log"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
)

//go:embed orders.csv
var database string

type order struct {
	ID     string `json:"id"`
	Owner  string `json:"owner"`
	Region string `json:"region"`
	Status string `json:"status"`
}

type query struct {
	Status string `json:"status,omitempty" jsonschema:"Only orders that are open, or shipped."`
	Region string `json:"region,omitempty" jsonschema:"Only orders of this region."`
}

type result struct {
	Orders []order `json:"orders"`
}

func main() {
	listen := flag.String("listen", "127.0.0.1:8005", "`address` to listen on")
	issuer := flag.String("issuer", "http://127.0.0.1:8001", "`url` of the mcpgate_host")
	name := flag.String("server", "orders", "`name` of the mcpgate_server")
	flag.Parse()

	handler, err := newHandler(&txntoken.Verifier{Issuer: *issuer, Server: *name})
	if err != nil {
		log.Fatalf("reading orders.csv: %v", err)
	}
	socket, err := net.Listen("tcp", *listen)
	if err != nil {
		log.Fatalf("%v; pass another -listen", err)
	}
	log.Printf("listening at http://%s/mcp", socket.Addr())
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.Serve(socket))
}

func newHandler(verifier *txntoken.Verifier) (http.Handler, error) {
	rows, err := csv.NewReader(strings.NewReader(database)).ReadAll()
	if err != nil {
		return nil, err
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "orders", Version: "1"}, nil)
	tool := &mcp.Tool{Name: "list_orders", Description: "List the orders that you may see."}
	mcp.AddTool(server, tool, func(ctx context.Context, req *mcp.CallToolRequest, q query) (*mcp.CallToolResult, result, error) {
		// The middleware has matched this token to the call, and used it up.
		claims, err := verifier.Claims(ctx, req.Extra.Header.Get(txntoken.Header))
		if err != nil {
			return nil, result{}, err
		}
		found := result{Orders: []order{}}
		for _, row := range rows[1:] {
			if o := (order{row[0], row[1], row[2], row[3]}); maySee(claims, o) && q.matches(o) {
				found.Orders = append(found.Orders, o)
			}
		}
		return nil, found, nil
	})
	mux := http.NewServeMux()
	mux.Handle("/mcp", verifier.Middleware(mcp.NewStreamableHTTPHandler(
		func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{Stateless: true})))
	return mux, nil
}

// maySee gives a person the region that policy has forced on them, or else their
// own orders. A region that the agent merely asked for opens nothing.
func maySee(claims *txntoken.Claims, o order) bool {
	var region string
	if claims.Forced("region", &region) {
		return o.Region == region
	}
	return o.Owner == claims.Subject
}

func (q query) matches(o order) bool {
	return (q.Status == "" || q.Status == o.Status) && (q.Region == "" || q.Region == o.Region)
}
