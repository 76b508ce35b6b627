package conformance

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
)

// maxRequest is the longest line: room for the largest revocation list.
const maxRequest = 2 * denylist.MaxListSize

// The adapter's own codes. Only the first is in the specification.
const (
	codeNotSupported aitp.Code = "OP_NOT_SUPPORTED"
	codeBadRequest   aitp.Code = "MALFORMED_REQUEST"
	codeInternal     aitp.Code = "INTERNAL_ERROR"
)

type request struct {
	ID     json.RawMessage `json:"id"`
	Op     string          `json:"op"`
	Params json.RawMessage `json:"params"`
}

type response struct {
	ID      json.RawMessage `json:"id"`
	OK      bool            `json:"ok"`
	Result  any             `json:"result,omitzero"`
	Code    aitp.Code       `json:"error_code,omitzero"`
	Status  int             `json:"http_status,omitzero"`
	Message string          `json:"message,omitzero"`
}

// Adapter speaks version 1 of the specification's adapter protocol: one JSON
// request on each line of in, and its response on a line of out. It returns nil
// after a shutdown request or at the end of in.
func Adapter(in io.Reader, out io.Writer) error {
	a := adapter{subject: newSubject(referenceClock)}
	lines, encoder := bufio.NewScanner(in), json.NewEncoder(out)
	lines.Buffer(nil, maxRequest)
	for !a.done && lines.Scan() {
		line := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff")))
		if len(line) == 0 {
			continue
		}
		if err := encoder.Encode(a.answer(line)); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a request is longer than %d MiB", maxRequest>>20)
	}
	return lines.Err()
}

type adapter struct {
	subject *subject
	done    bool
}

func (a *adapter) answer(line []byte) response {
	r := request{Params: json.RawMessage("{}")}
	if json.Unmarshal(line, &r) != nil || r.Op == "" {
		return response{ID: r.ID, Code: codeBadRequest, Message: "a request is a JSON object with id, op and params"}
	}
	value, err := a.do(r.Op, r.Params)
	if err == nil {
		return response{ID: r.ID, OK: true, Result: value}
	}
	o := outcomeOf(err)
	if errors.Is(err, errCannotRun) {
		o.Code = codeNotSupported
	} else if o.Status == 0 {
		o.Code = cmp.Or(o.Code, codeInternal)
	}
	return response{ID: r.ID, Code: o.Code, Status: o.Status, Message: err.Error()}
}

var housekeeping = []string{"init", "shutdown", "set_features", "set_clock", "begin_fixture"}

func (a *adapter) do(op string, params []byte) (any, error) {
	s := a.subject
	if !slices.Contains(housekeeping, op) {
		// A runner does not say which revision it tests.
		s.revision = cmp.Or(revisionIn(params), s.revision)
		return s.do(op, params)
	}
	var p struct {
		Version  json.Number `json:"version"`
		Features []string    `json:"features"`
		Seconds  unixTime    `json:"now_unix_secs"`
		Now      unixTime    `json:"now"`
	}
	if err := json.Unmarshal(params, &p); err != nil && op != "shutdown" {
		return nil, &aitp.Error{Code: codeBadRequest, Cause: err}
	}
	switch op {
	case "init":
		return describe(p.Version)
	case "shutdown":
		a.done = true
	case "set_features":
		s.features = p.Features
	case "set_clock":
		s.clock = cmp.Or(p.Seconds.Time, p.Now.Time, s.clock)
	case "begin_fixture":
		a.subject = newSubject(s.clock, s.features...)
	}
	return struct{}{}, nil
}

type description struct {
	Implementation string   `json:"implementation"`
	Version        string   `json:"version,omitzero"`
	Repository     string   `json:"repository"`
	Operations     []string `json:"supported_ops"`
	Features       []string `json:"supported_features"`
}

func describe(protocol json.Number) (description, error) {
	if protocol != "" && protocol != "1" {
		return description{}, cannotRun("this adapter speaks only version 1 of the protocol")
	}
	d := description{
		Implementation: "aitp-go", Repository: "https://github.com/aitp-go/aitp",
		Operations: slices.Concat(housekeeping, slices.Sorted(maps.Keys(operations))), Features: features,
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		d.Version = build.Main.Version
	}
	return d, nil
}
