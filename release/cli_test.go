package release

import (
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/cli"
	"github.com/aitp-go/aitp/internal/config"
)

// aitpPeer runs a command that must succeed, and returns its standard output.
func aitpPeer(t *testing.T, args ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	require.Zero(t, cli.Run(args, strings.NewReader(""), &stdout, &stderr), "%v\n%s", args, &stderr)
	return stdout.String()
}

func TestCommandsFlagsAndConfigKeys(t *testing.T) {
	compare(t, "cli.txt", append(commands(t), configKeys("", reflect.TypeFor[config.Config]())...))
}

var (
	subcommandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) {1,}[A-Z]`)
	flagLine       = regexp.MustCompile(`(?m)^ +((?:-\w, )?--[\w-]+)( \S+)?  `)
)

// commands reads a command's help, as a user would, and then its subcommands'.
func commands(t *testing.T, path ...string) []string {
	name := strings.Join(append([]string{"aitp-peer"}, path...), " ")
	_, help, _ := strings.Cut(aitpPeer(t, append(path, "--help")...), "Usage:\n")
	help, _, _ = strings.Cut(help, "Global Flags:")
	lines := []string{name}
	for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
		if takesValue := flag[2] != ""; takesValue {
			lines = append(lines, name+" "+flag[1]+" VALUE")
		} else if flag[1] != "-h, --help" {
			lines = append(lines, name+" "+flag[1])
		}
	}
	for _, sub := range subcommandLine.FindAllStringSubmatch(help, -1) {
		lines = append(lines, commands(t, append(path[:len(path):len(path)], sub[1])...)...)
	}
	return lines
}

func configKeys(prefix string, typ reflect.Type) (keys []string) {
	switch typ.Kind() {
	case reflect.Slice, reflect.Pointer, reflect.Map:
		return configKeys(prefix, typ.Elem())
	case reflect.Struct:
		for field := range typ.Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); name != "" && name != "-" {
				keys = append(append(keys, "config "+prefix+name), configKeys(prefix+name+".", field.Type)...)
			}
		}
	}
	return keys
}
