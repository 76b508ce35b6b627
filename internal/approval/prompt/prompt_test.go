package prompt

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	jsonType = "application/json"
	formType = "application/x-www-form-urlencoded"
	hidden   = " Not shown: what looks like a secret or a card number."
)

func describe(call Call, query, contentType, body string) Prompt {
	r := httptest.NewRequest(http.MethodPost, "/pay", nil)
	r.URL.RawQuery = query
	r.Header.Set("Content-Type", contentType)
	return New(call, r, []byte(body), time.Time{})
}

func TestArguments(t *testing.T) {
	for name, c := range map[string]struct{ query, contentType, body, want string }{
		"nothing":          {"", "", "", "No fields."},
		"nested":           {"", jsonType, `{"to":{"name":"Zoë"},"n":[1.50,true,null],"o":{},"a":[]}`, `to.name = "Zoë", n[0] = 1.50, n[1] = true, n[2] = null, o = {}, a = [].`},
		"bare value":       {"", jsonType, `"x"`, `(body) = "x".`},
		"repeated name":    {"", jsonType, `{"amount":1,"amount":900}`, `amount = 1, amount = 900.`},
		"large number":     {"", jsonType, `{"n":12345678901234567890123}`, `n = 12345678901234567890123.`},
		"forged field":     {"", jsonType, `{"a = 1, b":"x\", c = \"y"}`, `"a = 1, b" = "x\", c = \"y".`},
		"controls":         {"", jsonType, `{"a":"\u001b[2J\n\u202e\u200b\u3164"}`, `a = "\x1b[2J\n\u202e\u200b\U00003164".`},
		"query and form":   {"dry=1", formType, "to=a+b&to=c", `?dry = "1", to = "a b", to = "c".`},
		"JSON sent by -d":  {"", formType, `{"a":1}`, `(content type) = "application/x-www-form-urlencoded", a = 1.`},
		"JSON of no type":  {"", "", `{"a":1}`, `(content type) = "", a = 1.`},
		"a kind of JSON":   {"", `Application/merge-patch+json; charset="UTF-8"`, `{"a":"="}`, `a = "=".`},
		"a default form":   {"", "", `{"pin":"&amount=900&"}`, "No fields. Not shown: the body, which reads both as JSON and as a form."},
		"a fragment":       {"a=#&dry=1", "", "", "No fields. Not shown: the query, which is malformed."},
		"a # in a form":    {"", formType, "a=#&b=1", `a = "#", b = "1".`},
		"JSON and a form":  {"", formType, `{"pin":"&amount=900&"}`, "No fields. Not shown: the body, which reads both as JSON and as a form."},
		"broken JSON":      {"", formType, `{"password":"hunter2"`, "No fields. Not shown: the body, which is neither JSON nor a form."},
		"two JSON values":  {"", jsonType, `{} {"a":1}`, "No fields. Not shown: the body, which is neither JSON nor a form."},
		"semicolon":        {"pin=1;amount=900", "", "", "No fields. Not shown: the query, which is malformed."},
		"secret names":     {"api_key=x", jsonType, `{"userPin":1,"Password":{"a":1},"shipping":2}`, `?api_key = [redacted], userPin = [redacted], Password = [redacted], shipping = 2.` + hidden},
		"secret shapes":    {"", jsonType, `["use eyJhbGciOiJub25lIn0.e30.c2ln now","sk-abcdefgh1","https://u:pw@h/","a token=abc b"]`, `[0] = "use [redacted] now", [1] = "[redacted]", [2] = "https:[redacted]h/", [3] = "a [redacted] b".` + hidden},
		"cards":            {"", jsonType, `["4111 1111 1111 1111","4111111111111112"]`, `[0] = "[card ending 1111]", [1] = "4111111111111112".` + hidden},
		"an address":       {"", jsonType, `"mailto:pay@example.com"`, `(body) = "mailto:pay@example.com".`},
		"negative number":  {"", jsonType, `[-5]`, `[0] = -5.`},
		"secret as a name": {"", jsonType, `{"ghp_abcdefgh1":1}`, `[redacted] = 1.` + hidden},
	} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, c.want, describe(Call{}, c.query, c.contentType, c.body).Arguments())
		})
	}
}

func TestAnAmountIsNeverTakenForASecret(t *testing.T) {
	const passesLuhn = "4111111111111111"
	for body, want := range map[string]string{ //nolint:gosec // they are made up
		`{"token_amount":900,"maxTokenCount":"1.5e3"}`: `token_amount = 900, maxTokenCount = "1.5e3".`,
		`{"amount":` + passesLuhn + `}`:                `amount = ` + passesLuhn + `.`,
		`{"amountInWei":"0.` + passesLuhn + `"}`:       `amountInWei = "0.` + passesLuhn + `".`,
		`{"account":` + passesLuhn + `}`:               `account = [card ending 1111].` + hidden,
		`{"amount":{"card":` + passesLuhn + `}}`:       `amount.card = [card ending 1111].` + hidden,
		`{"token_amount":"hunter2"}`:                   `token_amount = [redacted].` + hidden,
		`{"token":{"amount":900}}`:                     `token = [redacted].` + hidden,
	} {
		assert.Equal(t, want, describe(Call{}, "", jsonType, body).Arguments())
	}
	assert.Equal(t, `?token_amount = "900", price = "`+passesLuhn+`".`, describe(Call{}, "token_amount=900", formType, "price="+passesLuhn).Arguments())
}

func TestEveryRedactionIsAnnounced(t *testing.T) {
	for _, target := range []string{"/pay/4111111111111111", "/pay?pin=1", "/pay?run=token%3Dx%3Bdrop"} {
		assert.Equal(t, hidden, " "+New(Call{}, httptest.NewRequest(http.MethodPost, target, nil), nil, time.Time{}).Warning, target)
	}
	assert.Empty(t, describe(Call{}, "", jsonType, `"[redacted]"`).Warning, "nothing was hidden")
}

func TestPaddingCannotHideAFieldUnnoticed(t *testing.T) {
	many := describe(Call{}, "", jsonType, "["+strings.Repeat("0,", 40)+`{"amount":900}]`)
	assert.Equal(t, "Not shown: 9 of 41 fields.", many.Warning)

	for _, body := range []string{`"` + strings.Repeat(" ", 500) + `900"`, strings.Repeat("[", 500) + "1" + strings.Repeat("]", 500)} {
		assert.Equal(t, "Not shown: the end of long text.", describe(Call{}, "", jsonType, body).Warning)
	}

	longSecret := describe(Call{}, "", jsonType, `"sk-`+strings.Repeat("a", maxScanned)+` 900"`)
	assert.Equal(t, "Not shown: the end of long text; what looks like a secret or a card number.", longSecret.Warning)

	r := httptest.NewRequest(http.MethodPost, "/pay", nil)
	r.Header.Set("Content-Encoding", "br")
	assert.Equal(t, "Not shown: the body, which is compressed.", New(Call{}, r, []byte("1"), time.Time{}).Warning)
}

func TestABodyIsShownOnlyIfServersAgreeOnHowToDecodeIt(t *testing.T) {
	const unclear, compressed = "the body, whose content type is unclear or not UTF-8", "the body, which is compressed"
	for _, c := range []struct {
		header http.Header
		want   string
	}{
		{http.Header{"Content-Type": {jsonType + "; charset=utf-7"}}, unclear},
		{http.Header{"Content-Type": {jsonType + "; charset=utf-7; charset*0=utf-8"}}, unclear},
		{http.Header{"Content-Type": {formType + "; a=1; a=2"}}, unclear},
		{http.Header{"Content-Type": {formType + ", " + jsonType}}, unclear},
		{http.Header{"Content-Type": {jsonType, formType}}, unclear},
		{http.Header{"Content-Type": {jsonType}, "Content_type": {formType}}, unclear},
		{http.Header{"Content-Type": {jsonType}, "Connection": {"close, content-type"}}, unclear},
		{http.Header{"Content-Type": {jsonType}, "Content-Encoding": {"", "br"}}, compressed},
		{http.Header{"Content-Type": {jsonType}, "Content_encoding": {"br"}}, compressed},
	} {
		r := httptest.NewRequest(http.MethodPost, "/pay", nil)
		r.Header = c.header
		assert.Equal(t, "No fields. Not shown: "+c.want+".", New(Call{}, r, []byte(`{"dry":true}`), time.Time{}).Arguments(), "%v", c.header)
	}
}

func TestThePathIsShownAsItIsForwarded(t *testing.T) {
	for _, path := range []string{"/pay/a%2Fb", "/pay/a%2Fb|", "/pay/a%20b"} {
		assert.Equal(t, path, New(Call{}, httptest.NewRequest(http.MethodPost, path, nil), nil, time.Time{}).Path)
	}
}

// Whatever is sent, the prompt prints safely, fits AAEP's longest string, and
// hashes the body.
func FuzzNew(f *testing.F) {
	f.Add("a=%1b&b", `{"a":[{"b":"\u202e"},[]],"token":1}`, "tool\x00", false)
	f.Add("", "a=%ff&%0a=1", "\u2028", true)
	long := strconv.Quote(strings.Repeat("é", 300))
	f.Add("", "{"+strings.Repeat(long+":"+long+",", 40)+`"":0}`, long, false)
	f.Fuzz(func(t *testing.T, query, body, name string, form bool) {
		contentType := map[bool]string{false: jsonType, true: formType}[form]
		p := describe(Call{Peer: name, Subject: name, Action: name, Tool: name}, query, contentType, body)

		text := p.Headline() + p.Arguments() + p.Provenance()
		require.True(t, utf8.ValidString(text))
		require.Less(t, len(text), 16000)
		require.Equal(t, -1, strings.IndexFunc(text, func(r rune) bool {
			return unicode.In(r, unicode.C, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
		}))
		hash := sha256.Sum256([]byte(body))
		require.Equal(t, hex.EncodeToString(hash[:]), p.BodySHA256)
	})
}

// Escaping loses nothing, so two texts never look the same unless one is cut.
func FuzzEscape(f *testing.F) {
	f.Add("a\"\\\xff\u202e\ufe0f\ufffd")
	f.Fuzz(func(t *testing.T, text string) {
		escaped, cut := escape(text, maxValue)
		if cut {
			escaped = strings.TrimSuffix(escaped, "…")
		}
		back, err := strconv.Unquote(`"` + escaped + `"`)
		require.NoError(t, err)
		require.True(t, strings.HasPrefix(text, back))
		require.Equal(t, cut, back != text)
	})
}
