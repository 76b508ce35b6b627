// Package jsonerror writes a refusal in the sidecar's form.
package jsonerror

import (
	"net/http"

	"github.com/go-json-experiment/json"
)

// An Error is a refusal. Its message is sent to the other party.
type Error struct {
	Status  int    `json:"-"`
	Code    string `json:"code"`
	Message string `json:"message"`
}

// New returns a refusal.
func New(status int, code, message string) *Error {
	return &Error{Status: status, Code: code, Message: message}
}

// Write sends {"error":{"code":...,"message":...}}.
func (e *Error) Write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(e.Status)
	_ = json.MarshalWrite(w, map[string]*Error{"error": e}) // the reader may have gone
}
