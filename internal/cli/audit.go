package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/audit"
)

func (a *app) auditCommand() *cobra.Command {
	return either("audit", "Verify or read the audit log", a.auditVerifyCommand(), a.auditShowCommand())
}

// progress shows how much of the log has been read, on a terminal only. Call
// done before printing anything else there.
func (a *app) progress() (report audit.Progress, done func()) {
	if !isTerminal(a.stderr) {
		return nil, func() {}
	}
	report = func(read, total int64) { fmt.Fprintf(a.stderr, "\r%3d%%", 100*read/max(total, 1)) }
	return report, func() { fmt.Fprint(a.stderr, "\r    \r") }
}
