// Command sample-server has MCP servers to try the gateway with: a pretend issue
// tracker at /mcp, a chat service at /chat/mcp and an expense system at
// /expenses/mcp. Their tools change nothing. It prints every tool call that
// reaches them.
package main

import (
	"context"
	"flag"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
)

func main() {
	var opts sample.Options
	listen := flag.String("listen", "127.0.0.1:8003", "`address` to listen on; the server asks for no credentials")
	flag.BoolVar(&opts.Stateless, "stateless", false, "serve MCP 2026-07-28, and older revisions without sessions")
	flag.BoolVar(&opts.JSON, "json", false, "answer with JSON in place of event streams")
	flag.Parse()

	mux := http.NewServeMux()
	for path, server := range map[string]*sample.Server{"/mcp": sample.New(opts), "/chat/mcp": sample.NewChat(opts), "/expenses/mcp": sample.NewExpenses(opts)} {
		server.MCP.AddReceivingMiddleware(logCalls)
		mux.Handle(path, server)
	}

	socket, err := net.Listen("tcp", *listen)
	if err != nil {
		log.Fatalf("%v; pass another -listen", err)
	}
	log.Printf("listening at http://%s/mcp", socket.Addr())
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.Serve(socket))
}

func logCalls(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
		if call, ok := req.(*mcp.CallToolRequest); ok && call.Params != nil {
			log.Printf("call of %q", call.Params.Name)
		}
		return next(ctx, method, req)
	}
}
