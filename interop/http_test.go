package interop

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/aitp-go/aitp/internal/testkit"
)

const (
	tokenHeader     = "X-Aitp-Tct" //nolint:gosec // a header's name
	challengeHeader = "X-Aitp-Pop-Challenge"
	responseHeader  = "X-Aitp-Pop-Response"
)

// request makes a POST of JSON, or a GET if there is no body.
func request(t *testing.T, url string, body []byte) *http.Request {
	method := http.MethodPost
	if body == nil {
		method = http.MethodGet
	}
	r := testkit.Must(http.NewRequestWithContext(t.Context(), method, url, bytes.NewReader(body)))
	r.Header.Set("Content-Type", "application/json")
	return r
}

func marshal[T any](value T) []byte { return testkit.Must(json.Marshal(value)) }

// decode sends a request and reads its JSON answer. A refusal is an error that
// quotes the body.
func decode[T any](client *http.Client, r *http.Request) (value T, err error) {
	response, err := client.Do(r)
	if err != nil {
		return value, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return value, err
	}
	if response.StatusCode != http.StatusOK {
		return value, fmt.Errorf("HTTP %d: %s", response.StatusCode, body)
	}
	return value, json.Unmarshal(body, &value)
}
