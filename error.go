package aitp

import (
	"errors"
	"fmt"
)

// An Error is a refusal or failure with its code and cause. Its text never
// holds a key, token, JWT, nonce or delegation.
type Error struct {
	Code Code
	// Cause is for the operator. It may describe local policy, so it is not
	// sent to other peers.
	Cause error
}

// Errorf returns an [Error] whose cause is formatted as by [fmt.Errorf].
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Cause: fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	if e.Cause == nil {
		return string(e.Code)
	}
	return string(e.Code) + ": " + e.Cause.Error()
}

// Unwrap returns the code and the cause, so that [errors.Is] matches both.
func (e *Error) Unwrap() []error {
	if e.Cause == nil {
		return []error{e.Code}
	}
	return []error{e.Code, e.Cause}
}

// CodeOf returns the outermost code in err, or "" if it has none.
func CodeOf(err error) Code {
	code, _ := errors.AsType[Code](err)
	return code
}
