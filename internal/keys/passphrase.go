package keys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"unicode"

	"golang.org/x/term"

	"github.com/aitp-go/aitp/internal/textfile"
)

// defaultCredential is used when systemd passes it and no file is named.
const defaultCredential = credentialScheme + "aitp-passphrase"

var (
	errNoPassphrase    = errors.New("a passphrase or PIN is needed: run on a terminal, name a passphrase file, or pass the systemd credential aitp-passphrase")
	errWrongPassphrase = errors.New("the passphrase is wrong")
)

// Terminal is a [Config.Prompt] that asks on standard error, and reads standard
// input without echo. It fails if that is no terminal.
func Terminal(question string) (string, error) {
	stdin := int(os.Stdin.Fd())
	if !term.IsTerminal(stdin) {
		return "", errNoPassphrase
	}
	fmt.Fprint(os.Stderr, question)
	defer fmt.Fprintln(os.Stderr)
	answer, err := term.ReadPassword(stdin)
	return string(answer), err
}

// A passphrase unlocks a directory's key files, or its HSM.
type passphrase struct {
	question  string
	dir, file string
	prompt    func(question string) (string, error)
	known     func() string // one that worked; a closure, so that it never prints
}

// use calls unlock with the passphrase. One that worked is tried first, since
// neither a person nor a pipe can be asked at will.
func (p *passphrase) use(isNew bool, unlock func(secret string) error) (err error) {
	file := p.source()
	if p.known != nil {
		if err := unlock(p.known()); !errors.Is(err, errWrongPassphrase) || file == "" && p.prompt == nil {
			return err
		}
	}
	var secret string
	if file != "" {
		secret, err = readPassphrase(p.dir, file)
	} else {
		secret, err = p.ask(isNew)
	}
	if err == nil {
		err = unlock(secret)
	}
	if err == nil && p.known == nil {
		p.known = func() string { return secret }
	}
	return err
}

// source returns the file or credential that holds the passphrase, if any.
func (p *passphrase) source() string {
	if path, err := locate(p.dir, defaultCredential); p.file == "" && err == nil && exists(path) {
		return defaultCredential
	}
	return p.file
}

// ask prompts the operator: twice for a new passphrase.
func (p *passphrase) ask(isNew bool) (string, error) {
	if p.prompt == nil {
		return "", errNoPassphrase
	}
	question := p.question
	if isNew {
		question = "Passphrase for the new key: "
	}
	answer, err := p.prompt(question)
	if err == nil && isNew {
		var again string
		if again, err = p.prompt("The same again: "); err == nil && again != answer {
			err = errors.New("the two passphrases differ")
		}
	}
	if err != nil {
		return "", err
	}
	return parsePassphrase([]byte(answer))
}

func readPassphrase(dir, ref string) (string, error) {
	path, err := locate(dir, ref)
	if err != nil {
		return "", err
	}
	raw, _, err := readSecret(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		// The name is left out: it may be the passphrase, given by mistake.
		return "", fmt.Errorf("cannot read the passphrase or PIN file: %w", failure.Err)
	}
	if err != nil {
		return "", err
	}
	secret, err := parsePassphrase(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return secret, nil
}

// parsePassphrase returns the one line of raw, less the spaces at its ends.
func parsePassphrase(raw []byte) (string, error) {
	text, err := textfile.Decode(raw)
	secret := strings.TrimFunc(string(text), func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' })
	switch {
	case err != nil:
		return "", err
	case secret == "":
		return "", errors.New("the passphrase is empty")
	case strings.Contains(secret, "\n"):
		return "", errors.New("a passphrase is one line, and this has several")
	}
	return secret, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
