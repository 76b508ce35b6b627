package aaep

import (
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"

	"github.com/aitp-go/aitp/aid"
)

// manifestType keeps a manifest's signature from passing for that of an AITP
// token, which the same key signs.
const manifestType = "aaep-manifest+jws"

var errUnsigned = errors.New("the producer cannot sign its manifest")

// A Manifest describes the producer (§5.10).
type Manifest struct {
	JSON []byte
	// JWS has JSON as its payload (§10.4). Its kid and the agent_id are both the
	// signer's AID, which is the key that verifies it.
	JWS    string
	signer identity
}

type manifestBody struct {
	Context string `json:"@context"`
	Type    string `json:"type"`
	identity
	Versions         []string `json:"aaep_versions_supported"`
	Levels           []int    `json:"conformance_levels_supported"`
	Transports       []string `json:"transports_supported"`
	UnixFraming      string   `json:"unix_socket_framing"`
	Languages        []string `json:"languages_supported"`
	EventTypes       []string `json:"event_types_emitted"`
	MaxSubscriptions int      `json:"max_concurrent_subscriptions"`
}

// Manifest signs the producer's manifest with its current key.
func (p *Producer) Manifest() (Manifest, error) {
	key := p.cfg.Key()
	body, err := json.Marshal(manifestBody{
		Context: coreContext, Type: "aaep:producer.manifest", identity: identify(key),
		Versions: []string{version}, Levels: []int{1, 2, 3}, Languages: []string{"en"},
		Transports: []string{"sse", "websocket", "unix-socket", "stdio-jsonrpc"}, UnixFraming: "length-prefixed",
		EventTypes:       []string{"aaep:agent.session.*", stateChanged, awaitingConfirmation, "aaep:agent.tool.*"},
		MaxSubscriptions: maxSubscriptions,
	})
	if err != nil {
		return Manifest{}, err
	}
	algorithm := "EdDSA"
	if key.AID().Algorithm() == aid.P256 {
		algorithm = "ES256"
	}
	encode := base64.RawURLEncoding.EncodeToString
	input := encode(fmt.Appendf(nil, `{"alg":%q,"kid":%q,"typ":%q}`, algorithm, key.AID(), manifestType)) + "." + encode(body)
	signature, err := key.SignJWS([]byte(input))
	if err != nil {
		p.warnings.Do(func() { p.cfg.Logger.Error("cannot sign the AAEP manifest", "error", err) })
		return Manifest{}, errUnsigned
	}
	return Manifest{JSON: body, JWS: input + "." + encode(signature), signer: identify(key)}, nil
}

func identify(key *aid.Key) identity {
	return identity{AgentID: key.AID().String(), AgentName: "aitp-peer"}
}
