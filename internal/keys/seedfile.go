package keys

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/aitp-go/aitp/aid"
)

// parseSeedFile reads the reference CLI's key file: the "suite:", "seed:" and
// "aid:" lines of `aitp keygen`, or an Ed25519 seed alone.
func parseSeedFile(text string) (*aid.Key, error) {
	if strings.HasPrefix(text, "ssh-") || strings.HasPrefix(text, "ecdsa-") {
		return nil, errors.New("this is an SSH public key; name the file without .pub")
	}
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, labelled := strings.Cut(line, ":")
		if !labelled && strings.TrimSpace(line) == strings.TrimSpace(text) {
			name, value = "seed", line
		}
		if name = strings.ToLower(strings.TrimSpace(name)); name == "suite" || name == "seed" || name == "aid" {
			if _, repeated := fields[name]; repeated {
				return nil, fmt.Errorf("there are several %q lines; keep one key", name)
			}
			fields[name] = strings.TrimSpace(value)
		}
	}
	seed, err := hex.DecodeString(fields["seed"])
	if err != nil || len(seed) != ed25519.SeedSize {
		return nil, errors.New("no key found: expected PEM, age, or a seed of 64 hex digits as `aitp keygen` prints")
	}
	key, err := fromSeed(aid.Algorithm(strings.ToLower(fields["suite"])), seed)
	if stated, ok := fields["aid"]; ok && err == nil {
		if name, err := aid.ParseName(stated); err != nil || name.AID != key.AID() {
			return nil, errors.New("the seed does not belong to the AID beside it; the file is damaged")
		}
	}
	return key, err
}

func fromSeed(suite aid.Algorithm, seed []byte) (*aid.Key, error) {
	switch suite {
	case aid.Ed25519, "":
		return aid.NewKey(ed25519.NewKeyFromSeed(seed))
	case aid.P256:
		private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), seed)
		if err != nil {
			return nil, errors.New("the seed is not a P-256 private key")
		}
		return aid.NewKey(private)
	}
	return nil, errors.New("the suite is neither ed25519 nor p256")
}
