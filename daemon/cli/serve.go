package cli

import (
	"context"
	"log/slog"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
)

type serveCmd struct {
	daemon.Config
	LogFormat string     `default:"json" enum:"json,text" help:"Format of the log on standard error: json or text."`
	LogLevel  slog.Level `default:"info" help:"Least level to log: debug, info, warn or error."`
}

// toServe hands the daemon to [Run], which runs it once the command-line parser can be freed. The
// parser would be a quarter of what every collection has to scan.
type toServe struct{ daemon *daemon.Daemon }

func (c *serveCmd) Run(ctx context.Context, k *kong.Context, con console, opened *toServe) (err error) {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	var handler slog.Handler = slog.NewJSONHandler(con.err, options)
	if c.LogFormat == "text" {
		handler = slog.NewTextHandler(con.err, options)
	}
	c.Stdout, c.Version = con.out, k.Model.Vars()["release"]
	opened.daemon, err = daemon.Open(ctx, c.Config, slog.New(handler))
	return err
}
