package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) serveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the peer",
		Long:  "Serve runs the peer until SIGTERM or Ctrl-C, and then lets requests finish.\nSIGHUP reloads the config and the certificates; if they are wrong, the old ones stay.",
		Args:  arguments(),
		RunE: action(func(ctx context.Context, _ []string) error {
			reloads := make(chan os.Signal, 1)
			signal.Notify(reloads, syscall.SIGHUP)
			defer signal.Stop(reloads)
			ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
			defer stop()
			context.AfterFunc(ctx, stop) // a second signal ends the process at once
			go sidecar.TuneGC(ctx)
			return sidecar.Serve(ctx, a.options(), reloads)
		}),
	}
}
