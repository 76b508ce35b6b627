package testkit

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/gowebpki/jcs"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// Nothing in this file uses package wire, so that an artefact signed here is a
// second opinion on each signing input.

// B64 is the wire's base64.
var B64 = base64.RawURLEncoding

// An Object is any JSON object.
type Object = map[string]any

// Text is JSON or a compact JWS, in either of the forms that the API uses.
type Text interface{ ~string | ~[]byte }

// Decode reads a JSON object, and keeps the spelling of its numbers.
func Decode[T Text](text T) (o Object) {
	decoder := json.NewDecoder(strings.NewReader(string(text)))
	decoder.UseNumber()
	return Must(o, decoder.Decode(&o))
}

// Canonical returns the RFC 8785 form of value.
func Canonical(value any) []byte { return Must(jcs.Transform(Must(json.Marshal(value)))) }

// An Edit changes the signed part of an artefact.
type Edit func(body Object)

// Set gives a value to the member at a path such as "payload.pop_nonce".
func Set(path string, value any) Edit {
	return func(body Object) { parent, name := walk(body, path); parent[name] = value }
}

// Delete removes the member at a path.
func Delete(path string) Edit {
	return func(body Object) { parent, name := walk(body, path); delete(parent, name) }
}

// Replace puts other members in place of all that there are.
func Replace(members Object) Edit {
	return func(body Object) { clear(body); maps.Copy(body, members) }
}

// Get returns the member at a path in the signed part of an artefact.
func Get[V any, T Text](artefact T, path string) V {
	parent, name := walk(Body(artefact), path)
	return parent[name].(V)
}

func walk(o Object, path string) (parent Object, name string) {
	if first, rest, nested := strings.Cut(path, "."); nested {
		return walk(o[first].(Object), rest)
	}
	return o, path
}

// Body returns the signed part of an artefact: a JWS's claims, or a JSON object
// without its transport wrapper.
func Body[T Text](artefact T) Object {
	if parts, ok := segments(artefact); ok {
		return Decode(Must(B64.DecodeString(parts[1])))
	}
	return unwrap(Decode(artefact))
}

// segments splits a compact JWS, and reports whether the artefact is one.
func segments[T Text](artefact T) ([]string, bool) {
	return strings.Split(string(artefact), "."), !strings.Contains(string(artefact), "{")
}

func unwrap(root Object) Object {
	for _, name := range []string{"manifest", "tct", "delegation", "revocation_list"} {
		if body, ok := root[name].(Object); ok {
			return body
		}
	}
	return root
}

// Tamper edits any artefact, and keeps its signature.
func Tamper[T Text](artefact T, edits ...Edit) T { return Resign(nil, artefact, edits...) }

// Resign edits any artefact, and signs it with key.
func Resign[T Text](key *aid.Key, artefact T, edits ...Edit) T {
	if parts, ok := segments(artefact); ok {
		claims := Canonical(apply(Body(artefact), edits))
		if key == nil {
			return T(parts[0] + "." + B64.EncodeToString(claims) + "." + parts[2])
		}
		return T(JWS(key, string(Must(B64.DecodeString(parts[0]))), string(claims)))
	}
	root := Decode(artefact)
	body := apply(unwrap(root), edits)
	if key != nil {
		holder := body
		if root["revocation_list"] != nil {
			holder = root
		}
		delete(holder, "signature")
		holder["signature"] = Sign(key, signingInput(body))
	}
	return T(Canonical(root))
}

func apply(body Object, edits []Edit) Object {
	for _, edit := range edits {
		edit(body)
	}
	return body
}

func signingInput(body Object) []byte {
	sender, isEnvelope := body["sender"].(Object)
	switch {
	case !isEnvelope:
		return Canonical(body)
	case body["version"] == string(aitp.V01):
		digest := sha256.Sum256(Canonical(body["payload"]))
		return fmt.Appendf(nil, "%v|%v|%v|%x", body["message_id"], body["timestamp"], sender["agent_id"], digest)
	}
	return append([]byte("aitp-envelope-v2\x00"), Canonical(body)...)
}

// Sign returns a signature field over the digest of input.
func Sign(key *aid.Key, input []byte) string {
	signature := B64.EncodeToString(Must(key.SignDigest(sha256.Sum256(input))))
	if key.AID().Algorithm() == aid.P256 {
		return "p256." + signature
	}
	return signature
}

// JWS signs a header and claims exactly as they are written.
func JWS(key *aid.Key, header, claims string) string {
	input := B64.EncodeToString([]byte(header)) + "." + B64.EncodeToString([]byte(claims))
	return input + "." + B64.EncodeToString(Must(key.SignJWS([]byte(input))))
}
