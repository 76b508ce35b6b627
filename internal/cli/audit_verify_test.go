package cli_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp/internal/cli"
)

// An unset variable in a script must not turn the check against a saved head off.
func TestAuditVerifyRefusesAnEmptyHead(t *testing.T) {
	var stdout, stderr strings.Builder
	assert.Equal(t, 2, cli.Run([]string{"audit", "verify", "--dir", t.TempDir(), "--head", ""}, strings.NewReader(""), &stdout, &stderr))
	assert.Contains(t, stderr.String(), "--head is empty")
}
