package keys

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
)

// A tokenURI is the part of RFC 7512 that finds one private key.
type tokenURI struct {
	token, manufacturer, model, serial string
	object, id                         string
	module, pinSource                  string
}

// parseTokenURI refuses an attribute that it would not act on, since ignoring
// one could select another key. Its errors quote no value: one may be a PIN.
func parseTokenURI(ref string) (tokenURI, error) {
	var u tokenURI
	var kind string
	if strings.Contains(strings.ToLower(ref), "pin-value") {
		return u, errors.New("pkcs11: pin-value would show the PIN in the config and the process list; use pin-source=FILE")
	}
	path, query, _ := strings.Cut(strings.TrimPrefix(ref, pkcs11Scheme), "?")
	err := errors.Join(
		readAttributes(path, ";", map[string]*string{
			"token": &u.token, "manufacturer": &u.manufacturer, "model": &u.model, "serial": &u.serial,
			"object": &u.object, "id": &u.id, "type": &kind,
		}),
		readAttributes(query, "&", map[string]*string{"module-path": &u.module, "pin-source": &u.pinSource}),
	)
	switch {
	case err != nil:
		return tokenURI{}, err
	case kind != "" && kind != "private":
		return tokenURI{}, errors.New("pkcs11: the type must be private")
	case u.object == "" && u.id == "":
		return tokenURI{}, errors.New("pkcs11: name the key with object= or id=")
	case !filepath.IsAbs(u.module):
		return tokenURI{}, errors.New("pkcs11: add ?module-path= with the absolute path of the HSM's library")
	}
	u.pinSource = strings.TrimPrefix(strings.TrimPrefix(u.pinSource, "file://"), "file:")
	return u, nil
}

func readAttributes(text, separator string, into map[string]*string) error {
	for attribute := range strings.SplitSeq(text, separator) {
		if attribute == "" {
			continue
		}
		name, escaped, paired := strings.Cut(attribute, "=")
		value, err := url.PathUnescape(escaped)
		switch field := into[name]; {
		case !paired:
			return errors.New("pkcs11: an attribute has no =")
		case field == nil:
			return fmt.Errorf("pkcs11: the attribute %q is not supported there; the form is pkcs11:token=T;object=O?module-path=LIBRARY&pin-source=FILE", name)
		case err != nil || value == "" || *field != "":
			return fmt.Errorf("pkcs11: %s is empty, repeated, or has a bad %% escape", name)
		default:
			*field = value
		}
	}
	return nil
}
