// Package prompt writes what a person reads before deciding on a request.
//
// Every string in a [Prompt] is redacted, bounded, and free of control,
// direction and invisible characters, so it can go to a terminal, a log, a
// screen reader or a page as it is.
package prompt

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/relay"
)

// Limits on what a prompt shows. Lengths are in bytes, after escaping.
const (
	maxFields  = 32
	maxName    = 80
	maxValue   = 200
	maxScanned = 4096 // of one text, for secrets; the rest is cut unread
	idLength   = 10
)

// A Call is what the sidecar has established about a request.
type Call struct {
	Caller      aid.AID   `json:"caller"`
	Peer        string    `json:"peer,omitempty"`         // the trust rule that admitted the caller
	Subject     string    `json:"subject,omitempty"`      // the caller's name at its identity provider
	DelegatedBy []aid.AID `json:"delegated_by,omitempty"` // the original holder first
	Action      string    `json:"action"`                 // the grant in use
	Tool        string    `json:"tool,omitempty"`         // the MCP tool, if it is a tool call
	Source      string    `json:"-"`                      // the caller's address, for the audit log
}

// A Prompt describes one held request.
type Prompt struct {
	ID string `json:"id"`
	Call
	Method     string    `json:"method"`
	Path       string    `json:"path"`
	Fields     []Field   `json:"fields,omitempty"`  // the query's, named "?name", then the body's
	Warning    string    `json:"warning,omitempty"` // what the fields leave out
	BodySize   int       `json:"body_size"`
	BodySHA256 string    `json:"body_sha256"` // of the exact bytes that would be forwarded
	Expires    time.Time `json:"expires"`
}

// A Field is one value in a request. Strings are quoted.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// New describes r, whose body has been read, under a new random ID.
func New(call Call, r *http.Request, body []byte, expires time.Time) Prompt {
	for _, text := range []*string{&call.Peer, &call.Subject, &call.Action, &call.Tool} {
		*text = Escape(*text)
	}
	var s summary
	path := s.text(relay.RawPath(r.URL), maxValue)
	s.addQuery(r.URL.RawQuery)
	s.addBody(r.Header, body)
	hash := sha256.Sum256(body)
	return Prompt{
		ID:         strings.ToLower(rand.Text()[:idLength]),
		Call:       call,
		Method:     Escape(r.Method),
		Path:       path,
		Fields:     s.fields,
		Warning:    s.warning(),
		BodySize:   len(body),
		BodySHA256: hex.EncodeToString(hash[:]),
		Expires:    expires,
	}
}

// Who is the caller's shortest name: its rule's, or else its AID.
func (p Prompt) Who() string {
	switch {
	case p.Peer == "":
		return p.Caller.String()
	case len(p.DelegatedBy) > 0:
		return "a delegate of " + p.Peer
	}
	return p.Peer
}

// Headline says who asks for what. It holds nothing from the query or body.
func (p Prompt) Headline() string {
	if p.Tool != "" {
		return fmt.Sprintf("%s asks to run the tool \"%s\" under %s: %s %s", p.Who(), p.Tool, p.Action, p.Method, p.Path)
	}
	return fmt.Sprintf("%s asks for %s: %s %s", p.Who(), p.Action, p.Method, p.Path)
}

// Arguments lists the fields on one line, and says what is missing from them.
func (p Prompt) Arguments() string {
	pairs := make([]string, len(p.Fields))
	for i, f := range p.Fields {
		pairs[i] = f.Name + " = " + f.Value
	}
	if len(pairs) == 0 {
		pairs = []string{"No fields"}
	}
	return strings.TrimSpace(strings.Join(pairs, ", ") + ". " + p.Warning)
}

// Provenance names the caller in full, and the body by its hash.
func (p Prompt) Provenance() string {
	text := "Caller " + p.Caller.String()
	if p.Subject != "" {
		text += ", subject \"" + p.Subject + "\""
	}
	for _, delegator := range p.DelegatedBy {
		text += ", delegated by " + delegator.String()
	}
	return fmt.Sprintf("%s. Body of %d bytes, SHA-256 %s.", text, p.BodySize, p.BodySHA256)
}

// String is the whole prompt in three lines, for a terminal.
func (p Prompt) String() string {
	return fmt.Sprintf("%s  %s\n  %s\n  %s", p.ID, p.Headline(), p.Arguments(), p.Provenance())
}
