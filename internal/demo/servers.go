package main

import (
	"context"
	"crypto/rand"
	"net"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

func (d *demo) startServers(ctx context.Context) (err error) {
	d.out.step("Start the daemon, and a sample MCP server to protect")

	// A daemon that is given its token writes nothing outside its data directory.
	d.Setenv("MCPGATE_ADMIN_TOKEN", "demo_"+rand.Text())
	d.daemon, err = d.StartDaemon(ctx, ifFree("127.0.0.1:8001"), ifFree("127.0.0.1:8002"))
	if err != nil {
		return err
	}
	d.processes = append(d.processes, d.daemon.Process)
	d.tracker, err = d.StartSampleServer(ctx, ifFree("127.0.0.1:8003"))
	if err != nil {
		return err
	}
	d.processes = append(d.processes, d.tracker.Process)

	d.out.table(
		[]string{"gateway", d.mcpURL(), d.out.paint(faint, "for agents")},
		[]string{"admin API", d.daemon.AdminURL, d.out.paint(faint, "for Terraform and the CLI")},
		[]string{"tracker", d.tracker.URL, d.out.paint(faint, "a pretend issue tracker")},
	)
	return nil
}

func (d *demo) mcpURL() string { return d.daemon.GatewayURL + "/mcp" }

// ifFree returns addr if nothing listens there, and otherwise any free port.
func ifFree(addr string) string {
	socket, err := net.Listen("tcp", addr)
	if err != nil {
		return rig.AnyPort
	}
	defer socket.Close()
	return addr
}
