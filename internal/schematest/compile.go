package schematest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testenv"
)

// Compile reads a published schema, such as "tct.schema.json".
func Compile(tb testing.TB, rev aitp.Revision, name string) *jsonschema.Schema {
	tb.Helper()
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	compiler.UseRegexpEngine(ecmaRegexp)
	schema, err := compiler.Compile(testenv.Conformance(tb, strings.TrimPrefix(string(rev), "aitp/"), "schemas") + "/aitp-" + name)
	require.NoError(tb, err)
	return schema
}

// ecmaRegexp gives the schemas' patterns the meaning that they have in
// ECMAScript, whose \s is wider than Go's and which writes \x{...} as \u.
func ecmaRegexp(pattern string) (jsonschema.Regexp, error) {
	pattern = strings.ReplaceAll(pattern, `[^\s]`, `[^\t\n\v\f\r\p{Zs}\x{2028}\x{2029}\x{feff}]`)
	return regexp.Compile(regexp.MustCompile(`\\u([0-9a-f]{4})`).ReplaceAllString(pattern, `\x{$1}`))
}
