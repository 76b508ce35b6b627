// Command aitp-peer is the AITP sidecar, and the commands that run it. Start
// with "aitp-peer help", or docs/sidecar.md.
package main

import (
	"os"

	"github.com/aitp-go/aitp/internal/cli"
)

func main() { os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }
