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

func (c *serveCmd) Run(ctx context.Context, k *kong.Context, con console) error {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	var handler slog.Handler = slog.NewJSONHandler(con.err, options)
	if c.LogFormat == "text" {
		handler = slog.NewTextHandler(con.err, options)
	}
	c.Stdout, c.Version = con.out, k.Model.Vars()["release"]
	d, err := daemon.Open(ctx, c.Config, slog.New(handler))
	if err != nil {
		return err
	}
	return d.Run(ctx)
}
