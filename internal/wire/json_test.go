package wire_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/gowebpki/jcs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
)

func parse(text string) wire.Object { return testkit.Must(wire.Parse([]byte(text))) }

func nested(depth int) string {
	return `{"a":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
}

func wide(members int) string {
	list := make([]string, members)
	for i := range list {
		list[i] = fmt.Sprintf(`"m%d":0`, i)
	}
	return "{" + strings.Join(list, ",") + "}"
}

func repeated(number string, count int) string {
	return `{"a":[` + strings.Repeat(number+",", count-1) + number + "]}"
}

func TestParseRefuses(t *testing.T) {
	for name, c := range map[string]struct{ text, cause string }{
		"empty":               {"", "not a JSON object"},
		"an array":            {`["secret"]`, "not a JSON object"},
		"a byte-order mark":   {"\ufeff{}", "not a JSON object"},
		"a duplicate":         {`{"secret":1,"secret":1}`, "duplicate"},
		"an escaped twin":     {`{"a":1,"\u0061":2}`, "duplicate"},
		"a nested duplicate":  {`{"a":[{"secret":1,"secret":2}]}`, "duplicate"},
		"bad UTF-8":           {"{\"a\":\"secret\xff\"}", "invalid JSON or UTF-8"},
		"a lone surrogate":    {`{"a":"secret\ud800"}`, "invalid JSON or UTF-8"},
		"a control character": {"{\"a\":\"secret\n\"}", "invalid JSON"},
		"a trailing comma":    {`{"a":"secret",}`, "invalid JSON"},
		"a leading zero":      {`{"a":01}`, "invalid JSON"},
		"a wrong bracket":     {`{"a":["secret"}}`, "invalid JSON"},
		"cut short":           {`{"a":"secret`, "invalid JSON"},
		"a second value":      {`{} "secret"`, "text follows"},
		"too deep":            {nested(wire.MaxDepth + 1), "deeper than 32"},
		"too wide":            {wide(wire.MaxMembers + 1), "more than 256 members"},
		"too many values":     {`{"a":[` + strings.Repeat("0,", 1<<20) + "0]}", "more than 1048576 values"},
		"many tiny numbers":   {repeated("5e-324", 9), "more than 8 numbers"},
		"many huge numbers":   {repeated("-1.5E+100", 9), "more than 8 numbers"},
		"padded exponents":    {repeated("5e-000324", 9), "more than 8 numbers"},
	} {
		_, err := wire.Parse([]byte(c.text))
		if assert.ErrorContains(t, err, c.cause, name) {
			assert.NotContains(t, err.Error(), "secret", name)
		}
	}
	for _, text := range []string{
		nested(wire.MaxDepth), wide(wire.MaxMembers), " \t{}\r\n",
		repeated("5e-324", 8), repeated("1e-99", 9), repeated("1e+005", 9), repeated("-1000.125", 9), repeated(`"\n5e-324"`, 9),
	} {
		_, err := wire.Parse([]byte(text))
		assert.NoError(t, err)
	}
}

func TestFinish(t *testing.T) {
	const invalid = aitp.ErrInvalidEnvelope
	for text, want := range map[string]aitp.Code{
		`{"name":"x","inner":{"list":["y"]}}`:                      testkit.OK,
		`{"n\u0061me":"x","inner":{"list":[]}}`:                    testkit.OK,
		`{"name":"x","inner":{"list":[]},"extensions":{"any":1}}`:  testkit.OK,
		`{"name":"x","inner":{"list":[]},"extensions":null}`:       invalid,
		`{"Name":"x","inner":{"list":[]}}`:                         invalid,
		`{"name":null,"inner":{"list":[]}}`:                        invalid,
		`{"name":"x","inner":[]}`:                                  invalid,
		`{"name":"x","inner":{"list":[null]}}`:                     invalid,
		`{"name":1,"inner":{"list":[]},"more":1}`:                  invalid,
		`{"name":"x","NAME":"y","inner":{"list":[]}}`:              aitp.ErrUnknownField,
		`{"name":"x","inner":{"list":[],"extensions":{"deep":1}}}`: aitp.ErrUnknownField,
	} {
		t.Run(text, func(t *testing.T) {
			o := parse(text)
			o.String("name")
			o.Object("inner").Strings("list")
			o.Extensions("extensions")
			testkit.Code(t, want, o.Finish(invalid))
		})
	}
}

func TestTime(t *testing.T) {
	for number, want := range map[string]int64{"1": 1, "17.0": 17, "1.7e1": 17, "9007199254740991": 1<<53 - 1} {
		o := parse(`{"t":` + number + `}`)
		assert.Equal(t, time.Unix(want, 0), o.Time("t", 1))
		assert.NoError(t, o.Err(), number)
	}
	for _, number := range []string{"0", "-1", "1.5", "9007199254740992", "1e400", `"1"`, "true", "null", "[1]"} {
		o := parse(`{"t":` + number + `}`)
		o.Time("t", 1)
		assert.EqualError(t, o.Err(), "t must be a time in whole Unix seconds", number)
	}
}

var canonicalForms = map[string]string{
	`{"a":1,"b":[true,null,"é"]}`:        `{"a":1,"b":[true,null,"é"]}`,
	`{ "b" : 1 , "a" : [ ] }`:            `{"a":[],"b":1}`,
	`{"a":{"c":1,"b":2}}`:                `{"a":{"b":2,"c":1}}`,
	`{"a":[{ }]}`:                        `{"a":[{}]}`,
	`{"a":"\u0041\/\u000A\u001F\u007f"}`: "{\"a\":\"A/\\n\\u001f\x7f\"}",
	`{"a":[1.0,-0,1e21,1E2,0.10]}`:       `{"a":[1,0,1e+21,100,0.1]}`,
	`{"a":9007199254740993}`:             `{"a":9007199254740992}`,
	"{\"\uffff\":1,\"😀\":2}":             "{\"😀\":2,\"\uffff\":1}", // UTF-16 order
	`{"a":1,"signature":"x","z":2}`:      `{"a":1,"signature":"x","z":2}`,
}

func TestCanonical(t *testing.T) {
	for text, want := range canonicalForms {
		assert.Equal(t, want, string(testkit.Must(parse(text).Canonical())))
	}
	assert.Equal(t, `{"a":{"signature":1}}`, string(testkit.Must(parse(`{"a":{"signature":1},"signature":"x"}`).Unsigned())))
	_, err := parse(`{"a":1e400}`).Canonical()
	assert.EqualError(t, err, "the JSON has no canonical form")
}

func FuzzParse(f *testing.F) {
	for text := range canonicalForms {
		f.Add([]byte(text))
	}
	f.Add([]byte(testkit.V01.Delegation()))
	f.Fuzz(func(t *testing.T, data []byte) {
		before := string(data)
		o, err := wire.Parse(data)
		require.Equal(t, before, string(data), "the input is left alone")
		want, wantErr := jcs.Transform(data)
		if err != nil {
			// Only our limits refuse an object that has a canonical form.
			require.True(t, wantErr != nil || want[0] != '{' || strings.Contains(err.Error(), " than "), err)
			return
		}
		require.True(t, json.Valid(data) && utf8.Valid(data))
		require.Equal(t, bytes.TrimSpace(data), o.Bytes())
		got, err := o.Canonical()
		require.Equal(t, wantErr == nil, err == nil)
		require.Equal(t, string(want), string(got))
		if err == nil {
			body := testkit.Decode(data)
			delete(body, "signature")
			require.Equal(t, string(testkit.Canonical(body)), string(testkit.Must(o.Unsigned())))
		}
	})
}

func FuzzBuild(f *testing.F) {
	f.Add("<a href=\"\\\">\u2028\x7f\x00\b\n😀", uint32(1711900000))
	f.Add("\xff", uint32(0))
	f.Fuzz(func(t *testing.T, text string, seconds uint32) {
		when := time.Unix(int64(seconds), 0)
		built := wire.Build(wire.Strings("z", []string{text, ""}), wire.Time("t", when), wire.Optional("o", ""), wire.String("a", text))
		require.Equal(t, string(testkit.Must(jcs.Transform(built))), string(built))
		o, text := parse(string(built)), string([]rune(text))
		require.Equal(t, text, o.String("a"))
		require.Equal(t, []string{text, ""}, o.Strings("z"))
		require.Equal(t, when, o.Time("t", 0))
		require.NoError(t, o.Finish(aitp.ErrInvalidEnvelope))
	})
}
