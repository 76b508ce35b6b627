package wire_test

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
)

func TestTrap10WhiteSpaceIsTheSchemasList(t *testing.T) {
	var refused []rune
	for r := range rune(1 << 17) {
		if !wire.IsCapability("a" + string(r)) {
			refused = append(refused, r)
		}
	}
	assert.Equal(t, []rune("\t\n\v\f\r \u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a"+
		"\u2028\u2029\u202f\u205f\u3000\ufeff"), refused)
	assert.False(t, wire.IsCapability(""))
	assert.False(t, wire.IsCapability("a\xff"))
}

func TestTrap11IDsAreLowerCaseV4(t *testing.T) {
	for _, fill := range []byte{0x00, 0xff} {
		id, err := wire.NewID(bytes.NewReader(bytes.Repeat([]byte{fill}, 16)))
		require.NoError(t, err)
		assert.True(t, wire.IsID(id), id)
	}
	id := testkit.ID(1)
	for _, bad := range []string{
		"", strings.ToUpper(id), id + "\n", "{" + id + "}", strings.ReplaceAll(id, "-", ""),
		strings.Replace(id, "-4", "-1", 1), strings.Replace(id, "-8", "-c", 1),
	} {
		assert.False(t, wire.IsID(bad), bad)
	}
}

func TestShortRandomnessFails(t *testing.T) {
	_, err := wire.NewNonce(strings.NewReader("fifteen bytes.."))
	testkit.Code(t, aitp.ErrUnavailable, err)
}

func TestIsEndpoint(t *testing.T) {
	for url, want := range map[string]bool{
		"https://agent.example.com/aitp": true, "http://localhost:8443/": true, "http://127.0.0.2": true, "http://[::1]:80": true,
		"http://agent.example.com": false, "http://localhost.example.com": false, "http://localhost@example.com": false,
		"http://0.0.0.0": false, "ftp://localhost": false, "/aitp": false, "https://a.example/ b": false, "": false,
	} {
		assert.Equal(t, want, wire.IsEndpoint(url), url)
	}
}

func TestSets(t *testing.T) {
	assert.Equal(t, []string{"c", "a"}, wire.Intersect([]string{"c", "b", "a"}, []string{"a", "b", "c"}, []string{"a", "c", "d"}))
	assert.Empty(t, wire.Intersect([]string{"a"}, nil))
	excess, found := wire.Excess([]string{"a", "B"}, []string{"a", "b"})
	assert.True(t, found)
	assert.Equal(t, "B", excess)
}

// Another agent chooses both lists. Compared in pairs, these would take minutes.
func TestLongSets(t *testing.T) {
	const size = 1 << 18
	values := make([]string, size+1)
	for i := range values {
		values[i] = strconv.Itoa(i)
	}
	assert.True(t, slices.Equal(values[1:size], wire.Intersect(values, values[:size], values[1:])))
	excess, found := wire.Excess(values, values[:size])
	assert.True(t, found)
	assert.Equal(t, values[size], excess)
	_, found = wire.Excess(values[1:], values)
	assert.False(t, found)
}

func FuzzGrammar(f *testing.F) {
	for _, seed := range []string{testkit.ID(1), "AAECAwQFBgcICQoLDA0ODw", "AAECAwQFBgcICQoLDA0ODx", "QQ==", "Q\nQ", "a.b.c", "a..c", "a.b.c.d"} {
		f.Add(seed)
	}
	id := regexp.MustCompile(`^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`)
	jws := regexp.MustCompile(`^[\w-]+\.[\w-]+\.[\w-]+$`)
	f.Fuzz(func(t *testing.T, text string) {
		require.Equal(t, id.MatchString(text), wire.IsID(text))
		require.Equal(t, jws.MatchString(text) && len(text) <= wire.MaxArtefact, wire.IsJWS(text))
		data, ok := wire.Decode(text)
		require.Equal(t, wire.Encode(data) == text, ok, "each value has one spelling")
		_, isNonce := wire.ParseNonce(text)
		require.Equal(t, ok && len(data) == 16, isNonce)
	})
}
