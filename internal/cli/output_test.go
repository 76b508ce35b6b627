package cli

import (
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
)

func TestATerminalGetsOnlyText(t *testing.T) {
	var shown strings.Builder
	require.NoError(t, copyText(&shown, iotest.OneByteReader(strings.NewReader("é\t世\r\n\x1b[2J\u202e\u009b\x00end"))))
	require.Equal(t, "é\t世\n"+`\x1b[2J\u202e\u009b\x00end`+"\n", shown.String())
}

func TestAWrappedDelegationReadsAsItWasPrinted(t *testing.T) {
	for saved, want := range map[string]string{
		"\ufeff  aaa.bb\r\nb.ccc \r\n":          "aaa.bbb.ccc",
		"\xff\xfea\x00.\x00b\x00\r\x00\n\x00":   "a.b",
		`{ "delegation": "aaa.bbb.ccc" }`:       "aaa.bbb.ccc",
		"{\n \"delegation\": {\"a\": \"b c\"}}": `{"delegation":{"a":"b c"}}`,
	} {
		got, err := (&app{stdin: strings.NewReader(saved)}).readDelegation("-")
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}
