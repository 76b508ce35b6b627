package printable

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestLineAndText(t *testing.T) {
	const hostile = "é \x1b[2J\r\n\t\u202e\u00a0\xff"
	assert.Equal(t, `é \x1b[2J\r\n\t\u202e\u00a0`+"\ufffd", Line(hostile))
	assert.Equal(t, `é \x1b[2J\r`+"\n\t"+`\u202e`+"\u00a0\ufffd", Text(hostile))
}
