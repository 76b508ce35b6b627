//go:build pkcs11

package keys

import (
	"errors"
	"fmt"
	"sync"

	"github.com/miekg/pkcs11"
)

// modules holds each library by its path. PKCS#11 allows a process to
// initialise a library only once.
var modules sync.Map

// A module is an HSM's library and its sessions. It makes one call at a time.
type module struct {
	path    string
	opening chan struct{} // slots for inTime

	mu       sync.Mutex
	ctx      *pkcs11.Ctx
	sessions map[*tokenSigner]session // nil while the library is not initialised
}

type session struct {
	handle pkcs11.SessionHandle
	key    pkcs11.ObjectHandle
}

var errPINRefused = errors.New("the token refused the PIN, which is not tried again lest the token lock")

func moduleAt(path string) *module {
	m, _ := modules.LoadOrStore(path, &module{path: path, opening: make(chan struct{}, maxSignerCalls)})
	return m.(*module)
}

// do runs call in the signer's session. After a failure the library starts
// afresh, which is how it finds a token that went away and came back.
func (m *module) do(s *tokenSigner, call func(*pkcs11.Ctx, session) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for {
		if s.pinRefused.Load() {
			return errPINRefused
		}
		fresh := m.sessions == nil
		open, err := m.session(s)
		if err == nil {
			err = call(m.ctx, open)
		}
		if err != nil && m.sessions != nil {
			m.sessions = nil
			_ = m.ctx.Finalize() // the first error is the one to report
		}
		if err == nil || fresh {
			return err
		}
	}
}

func (m *module) initialise() error {
	if m.ctx == nil {
		if m.ctx = pkcs11.New(m.path); m.ctx == nil {
			return fmt.Errorf("cannot load %q as a PKCS#11 library", m.path)
		}
	}
	if err := m.ctx.Initialize(); err != nil && !is(err, pkcs11.CKR_CRYPTOKI_ALREADY_INITIALIZED) {
		return err
	}
	m.sessions = map[*tokenSigner]session{}
	return nil
}

func (m *module) session(s *tokenSigner) (open session, err error) {
	if open, ok := m.sessions[s]; ok {
		return open, nil
	}
	if m.sessions == nil {
		if err := m.initialise(); err != nil {
			return open, err
		}
	}
	slot, err := findToken(m.ctx, s.uri)
	if err != nil {
		return open, err
	}
	if open.handle, err = m.ctx.OpenSession(slot, pkcs11.CKF_SERIAL_SESSION); err != nil {
		return open, err
	}
	switch err := m.ctx.Login(open.handle, pkcs11.CKU_USER, s.pin()); {
	case is(err, pkcs11.CKR_PIN_INCORRECT):
		s.pinRefused.Store(true)
		return open, errPINRefused
	case err != nil && !is(err, pkcs11.CKR_USER_ALREADY_LOGGED_IN):
		return open, err
	}
	if open.key, err = findKey(m.ctx, open.handle, s.uri, pkcs11.CKO_PRIVATE_KEY); err == nil {
		m.sessions[s] = open
	}
	return open, err
}

func is(err error, code pkcs11.Error) bool { return errors.Is(err, code) }

func findToken(ctx *pkcs11.Ctx, uri tokenURI) (uint, error) {
	slots, err := ctx.GetSlotList(true)
	if err != nil {
		return 0, err
	}
	fits := func(want, have string) bool { return want == "" || want == have }
	var found []uint
	for _, slot := range slots {
		info, err := ctx.GetTokenInfo(slot)
		if err == nil && info.Flags&pkcs11.CKF_TOKEN_INITIALIZED != 0 && fits(uri.token, info.Label) &&
			fits(uri.manufacturer, info.ManufacturerID) && fits(uri.model, info.Model) && fits(uri.serial, info.SerialNumber) {
			found = append(found, slot)
		}
	}
	if len(found) != 1 {
		return 0, fmt.Errorf("%d tokens match the URI, and exactly one must", len(found))
	}
	return found[0], nil
}

func findKey(ctx *pkcs11.Ctx, handle pkcs11.SessionHandle, uri tokenURI, class uint) (pkcs11.ObjectHandle, error) {
	template := []*pkcs11.Attribute{pkcs11.NewAttribute(pkcs11.CKA_CLASS, class)}
	if uri.object != "" {
		template = append(template, pkcs11.NewAttribute(pkcs11.CKA_LABEL, uri.object))
	}
	if uri.id != "" {
		template = append(template, pkcs11.NewAttribute(pkcs11.CKA_ID, uri.id))
	}
	if err := ctx.FindObjectsInit(handle, template); err != nil {
		return 0, err
	}
	found, _, err := ctx.FindObjects(handle, 2)
	if err := errors.Join(err, ctx.FindObjectsFinal(handle)); err != nil {
		return 0, err
	}
	if len(found) != 1 {
		return 0, errors.New("the URI must match exactly one private key and one public key on the token")
	}
	return found[0], nil
}
