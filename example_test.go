package aitp_test

import (
	"errors"
	"fmt"

	"github.com/aitp-go/aitp"
)

func ExampleCodeOf() {
	err := fmt.Errorf("calling the calendar: %w", aitp.Errorf(aitp.ErrTimestampExpired, "the clocks differ"))

	code := aitp.CodeOf(err)
	fmt.Println(code, code.Retryable(), errors.Is(err, aitp.ErrTimestampExpired))
	// Output: TIMESTAMP_EXPIRED true true
}
