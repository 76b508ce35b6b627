package config

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/textfile"
)

// Load reads the config in a peer's directory. It opens no file that the config
// names, and leaves the rules to the library: see [Config.Peer].
func Load(dir string) (*Config, error) {
	text, err := read(dir)
	if err != nil {
		return nil, err
	}
	return Parse(dir, text)
}

// Exists says what to do if dir has no config. Call it before leaving a lock file
// in what may be the wrong directory.
func Exists(dir string) error {
	_, err := os.Stat(filepath.Join(dir, FileName))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no %s; name the peer's directory with --dir, or make one with: aitp-peer init --url URL", filepath.Join(dir, FileName))
	}
	return err
}

func read(dir string) ([]byte, error) {
	if err := Exists(dir); err != nil {
		return nil, err
	}
	return textfile.Read(filepath.Join(dir, FileName))
}

// Parse is [Load] for text in UTF-8.
func Parse(dir string, text []byte) (*Config, error) {
	document, err := parseTree(dir, text)
	if err != nil {
		return nil, err
	}
	c, err := fromTree(dir, document)
	if err != nil {
		return nil, err
	}
	c.digest = fmt.Sprintf("%x", sha256.Sum256(text))
	return c, nil
}

var syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

const noBreakSpace = "\u00a0"

// lineStart matches a line's indent, dash and key, with the spaces after them.
var lineStart = regexp.MustCompile(`(?m)^[ \x{a0}-]*(\w+:[ \x{a0}]*)?`)

// plainSpaces undoes what copying from a web page does to a line's structure.
func plainSpaces(text []byte) []byte {
	if !bytes.Contains(text, []byte(noBreakSpace)) {
		return text
	}
	return lineStart.ReplaceAllFunc(text, func(start []byte) []byte { return bytes.ReplaceAll(start, []byte(noBreakSpace), []byte(" ")) })
}

// parseTree returns the one document in text.
func parseTree(dir string, text []byte) (*yaml.Node, error) {
	fault := &Error{File: filepath.Join(dir, FileName)}
	var document, next yaml.Node
	parser := yaml.NewDecoder(bytes.NewReader(plainSpaces(text)))
	err := parser.Decode(&document)
	if errors.Is(err, io.EOF) {
		fault.Err = errors.New("it is empty; it needs at least version and url")
		return nil, fault
	}
	if err == nil {
		err = parser.Decode(&next)
	}
	switch {
	case errors.Is(err, io.EOF):
		return &document, nil
	case err == nil:
		fault.Line, fault.Err = next.Line, errors.New("a second document starts here; remove the ---")
		return nil, fault
	}
	fault.Err = err
	if match := syntaxError.FindStringSubmatch(err.Error()); match != nil {
		fault.Line, _ = strconv.Atoi(match[1]) // the library leaves out line 1
		fault.Line = max(fault.Line, 1)
		fault.Err = fmt.Errorf("not valid YAML at or after this line (%s); indent with spaces, and quote a value that holds punctuation", match[2])
	}
	return nil, fault
}

func fromTree(dir string, document *yaml.Node) (*Config, error) {
	c, root := defaults(), document.Content[0]
	c.dir, c.lines = dir, map[string]int{}
	d := decoder{file: c.Path(FileName), lines: c.lines}
	// The version comes first, since a newer file has keys that we do not know.
	if _, version := member(root, "version"); version != nil && Trim(version.Value) != strconv.Itoa(Version) {
		return nil, d.fail(version, "version", fmt.Errorf("this aitp-peer reads version %d, not %.20q; a later version needs a newer aitp-peer", Version, version.Value))
	}
	if err := d.decode(root, "", reflect.ValueOf(c).Elem()); err != nil {
		return nil, err
	}
	return c, c.complete()
}

// member returns a key of a mapping and its value, or nils.
func member(mapping *yaml.Node, name string) (key, value *yaml.Node) {
	for i := 0; mapping.Kind == yaml.MappingNode && i < len(mapping.Content); i += 2 {
		if Trim(mapping.Content[i].Value) == name {
			return mapping.Content[i], mapping.Content[i+1]
		}
	}
	return nil, nil
}

// Fault places an error at a key, such as "tls.ca", or an item, such as "routes.0".
func (c *Config) Fault(key string, err error) error {
	return &Error{File: c.Path(FileName), Line: c.lines[key], Key: strings.TrimRight(key, ".0123456789"), Err: err}
}

// Path returns the file that the config means by name.
func (c *Config) Path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.dir, name)
}

// Socket returns an address as package socket takes it.
func (c *Config) Socket(a Address) string {
	if path, ok := strings.CutPrefix(string(a), socket.Scheme); ok {
		return socket.Scheme + c.Path(path)
	}
	return string(a)
}
