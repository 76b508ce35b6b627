package differential

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
)

// A question is a request in the specification's adapter protocol.
type question struct {
	Op     string `json:"op"`
	Params params `json:"params"`
}

type params struct {
	Now            int64           `json:"now"`
	Manifest       json.RawMessage `json:"manifest,omitempty"`
	Token          string          `json:"tct_token,omitempty"`
	Audience       aid.AID         `json:"expected_audience,omitzero"`
	IssuerManifest expiry          `json:"issuer_manifest,omitzero"`
	Delegation     string          `json:"delegation_token,omitempty"`
	Self           aid.AID         `json:"self_aid,omitzero"`
	Snapshot       json.RawMessage `json:"snapshot,omitempty"`
	Issuer         aid.AID         `json:"expected_issuer,omitzero"`
	Queried        string          `json:"queried_jti,omitempty"`
	Policy         policy          `json:"policy,omitzero"`
}

type expiry struct {
	Expires int64 `json:"expires_at"`
}

type policy struct {
	Mode   denylist.Mode `json:"fail_mode"`
	MaxAge float64       `json:"max_staleness_secs"`
}

// askVerifier returns aitp-verifier's verdict on each question.
func askVerifier(t *testing.T, python string, questions []question) []aitp.Code {
	var requests bytes.Buffer
	encoder := json.NewEncoder(&requests)
	for i, q := range questions {
		q.Params.Now = now.Unix()
		require.NoError(t, encoder.Encode(struct {
			ID string `json:"id"`
			question
		}{strconv.Itoa(i), q}))
	}
	cmd := exec.CommandContext(t.Context(), python, "-m", "aitp_verifier.adapter")
	var complaints bytes.Buffer
	cmd.Stdin, cmd.Stderr, cmd.Env = &requests, &complaints, []string{}
	replies, err := cmd.Output()
	require.NoError(t, err, "%s", &complaints)

	decoder, verdicts := json.NewDecoder(bytes.NewReader(replies)), make([]aitp.Code, len(questions))
	for i := range verdicts {
		var reply struct {
			ID   string    `json:"id"`
			OK   bool      `json:"ok"`
			Code aitp.Code `json:"error_code"`
		}
		require.NoError(t, decoder.Decode(&reply))
		require.Equal(t, strconv.Itoa(i), reply.ID)
		require.Equal(t, reply.OK, reply.Code == accepted)
		verdicts[i] = reply.Code
	}
	return verdicts
}
