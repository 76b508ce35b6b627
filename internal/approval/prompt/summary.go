package prompt

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

var plainName = regexp.MustCompile(`^[\w$@-]+$`)

// A summary collects a request's fields in the order sent. It keeps repeated
// names, since the upstream might use either value, and it counts whatever it
// leaves out, so that neither padding nor redaction can hide a field unnoticed.
type summary struct {
	fields  []Field
	omitted int
	cut     bool
	hidden  bool // something was redacted
	unread  []string
}

func (s *summary) warning() string {
	gaps := s.unread
	if s.omitted > 0 {
		gaps = append(gaps, fmt.Sprintf("%d of %d fields", s.omitted, s.omitted+len(s.fields)))
	}
	if s.cut {
		gaps = append(gaps, "the end of long text")
	}
	if s.hidden {
		gaps = append(gaps, "what looks like a secret or a card number")
	}
	if len(gaps) == 0 {
		return ""
	}
	return "Not shown: " + strings.Join(gaps, "; ") + "."
}

func (s *summary) addQuery(query string) {
	// Most servers would take what follows a # for a fragment, and drop it.
	if strings.Contains(query, "#") || !s.addForm("?", query) {
		s.unread = append(s.unread, "the query, which is malformed")
	}
}

func (s *summary) addBody(header http.Header, body []byte) {
	mediaType, sure := contentType(header)
	isForm := mediaType == "application/x-www-form-urlencoded"
	isJSON := jsontext.Value(body).IsValid(jsontext.AllowDuplicateNames(true))
	switch {
	case len(body) == 0:
	case len(values(header, "Content-Encoding")) > 0:
		s.unread = append(s.unread, "the body, which is compressed")
	case !sure && (isJSON || isForm):
		s.unread = append(s.unread, "the body, whose content type is unclear or not UTF-8")
	case isJSON && (isForm || mediaType == "") && bytes.ContainsRune(body, '='): // Rack takes no type for a form
		s.unread = append(s.unread, "the body, which reads both as JSON and as a form")
	case isJSON:
		if mediaType != "application/json" && !strings.HasSuffix(mediaType, "+json") { // so the upstream may ignore it
			s.add(func() Field { return Field{"(content type)", s.quote(mediaType, maxValue)} })
		}
		s.addJSON(jsontext.NewDecoder(bytes.NewReader(body), jsontext.AllowDuplicateNames(true)), "", "")
	case !isForm || !s.addForm("", string(body)):
		s.unread = append(s.unread, "the body, which is neither JSON nor a form")
	}
}

// addForm adds URL-encoded pairs, or none of them if any is malformed.
func (s *summary) addForm(prefix, form string) bool {
	var pairs []Field
	for pair := range strings.SplitSeq(form, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, valueErr := url.QueryUnescape(rawValue)
		// Some servers also split at a semicolon, and would see other fields.
		if nameErr != nil || valueErr != nil || strings.ContainsAny(pair, `;"`) {
			return false
		}
		pairs = append(pairs, Field{name, value})
	}
	for _, p := range pairs {
		s.add(func() Field { return Field{prefix + s.name(p.Name), s.value(p.Name, p.Value, `"`)} })
	}
	return true
}

// addJSON adds each leaf of the next value in dec, which is valid JSON and so
// reads without error. The value has a name if it is an object's member.
func (s *summary) addJSON(dec *jsontext.Decoder, path, name string) {
	token, _ := dec.ReadToken()
	switch kind := token.Kind(); {
	case kind == '{' && dec.PeekKind() != '}':
		for dec.PeekKind() == '"' {
			s.addMember(dec, path)
		}
		_, _ = dec.ReadToken()
	case kind == '[' && dec.PeekKind() != ']':
		for i := 0; dec.PeekKind() != ']'; i++ {
			s.addJSON(dec, s.extend(path, "["+strconv.Itoa(i)+"]"), "")
		}
		_, _ = dec.ReadToken()
	case kind == '{' || kind == '[':
		end, _ := dec.ReadToken()
		s.add(func() Field { return Field{path, kind.String() + end.String()} })
	case kind == '"':
		s.add(func() Field { return Field{path, s.value(name, token.String(), `"`)} })
	default:
		s.add(func() Field { return Field{path, s.value(name, token.String(), "")} })
	}
}

func (s *summary) addMember(dec *jsontext.Decoder, path string) {
	token, _ := dec.ReadToken()
	if len(s.fields) == maxFields { // only counting now
		s.addJSON(dec, path, "")
		return
	}
	name := token.String()
	if path != "" {
		path = s.extend(path, ".")
	}
	path = s.extend(path, s.name(name))
	if kind := dec.PeekKind(); (kind == '{' || kind == '[') && isSecretName(name) {
		_ = dec.SkipValue()
		s.add(func() Field { return Field{path, s.redact()} })
		return
	}
	s.addJSON(dec, path, name)
}

// value shows a field's text between marks, unless its name is a secret's.
func (s *summary) value(name, text, mark string) string {
	switch {
	case isAmount(name, text):
		return mark + text + mark
	case isSecretName(name):
		return s.redact()
	}
	return mark + s.text(text, maxValue) + mark
}

func (s *summary) redact() string {
	s.hidden = true
	return redacted
}

// add makes a field only if there is room to show it.
func (s *summary) add(field func() Field) {
	if len(s.fields) == maxFields {
		s.omitted++
		return
	}
	f := field()
	if f.Name == "" {
		f.Name = "(body)"
	}
	s.fields = append(s.fields, f)
}

// extend lengthens a path, up to the limit.
func (s *summary) extend(path, step string) string {
	switch {
	case strings.HasSuffix(path, "…"):
		return path
	case path != "" && len(path)+len(step) > maxName:
		s.cut = true
		return path + "…"
	}
	return path + step
}

// name quotes a name that could otherwise pass for a path, or for our own words.
func (s *summary) name(name string) string {
	if plainName.MatchString(name) {
		return s.text(name, maxName)
	}
	return s.quote(name, maxName)
}

func (s *summary) quote(text string, limit int) string {
	return `"` + s.text(text, limit) + `"`
}

func (s *summary) text(text string, limit int) string {
	scanned := text[:min(len(text), maxScanned)]
	scrubbed := scrub(scanned)
	escaped, cut := escape(scrubbed, limit)
	s.hidden = s.hidden || scrubbed != scanned
	s.cut = s.cut || cut || len(text) > maxScanned
	return escaped
}
