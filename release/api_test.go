package release

import (
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/printer"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

const module = "github.com/aitp-go/aitp"

var update = flag.Bool("update", false, "add what is new to the snapshots")

// compare holds lines to a snapshot. Even -update never removes a line from it.
func compare(t *testing.T, snapshot string, lines []string) {
	text, err := os.ReadFile(snapshot)
	require.NoError(t, err)
	released := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	without := func(all, some []string) []string {
		return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(some, line) })
	}
	require.Empty(t, without(released, lines), "what a release has is permanent")
	if *update {
		slices.Sort(lines)
		require.NoError(t, os.WriteFile(snapshot, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
		return
	}
	assert.Empty(t, without(lines, released), "if this is meant to be permanent, run: go test ./release -update")
}

// run runs a command in dir, and returns its standard output.
func run(t *testing.T, dir string, command ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	require.NoError(t, err, "%v\n%s%s", command, out, &stderr)
	return string(out)
}

func TestExportedAPI(t *testing.T) {
	var lines []string
	listing := run(t, testenv.Root(t), "go", "list", "-f", `{{if ne .Name "main"}}{{range .GoFiles}}{{$.ImportPath}} {{.}}{{"\n"}}{{end}}{{end}}`, "./...")
	for entry := range strings.Lines(listing) {
		path, file, _ := strings.Cut(strings.TrimSpace(entry), " ")
		if file == "" || strings.Contains(path, "/internal") {
			continue
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), filepath.Join("..", strings.TrimPrefix(path, module), file), nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		ast.FileExports(parsed)
		for _, decl := range parsed.Decls {
			for _, line := range describe(decl) {
				lines = append(lines, strings.TrimPrefix(path, "github.com/aitp-go/")+": "+line)
			}
		}
	}
	compare(t, "api.txt", lines)
}

// describe gives one line to each thing that a program can depend on.
func describe(decl ast.Decl) (lines []string) {
	if f, ok := decl.(*ast.FuncDecl); ok {
		receiver := ""
		if f.Recv != nil {
			if receiver = source(f.Recv.List[0].Type); !ast.IsExported(strings.TrimPrefix(receiver, "*")) {
				return nil
			}
			receiver = "(" + receiver + ") "
		}
		return []string{"func " + receiver + f.Name.Name + strings.TrimPrefix(source(f.Type), "func")}
	}
	general := decl.(*ast.GenDecl)
	for _, spec := range general.Specs {
		switch spec := spec.(type) {
		case *ast.ValueSpec:
			lines = append(lines, general.Tok.String()+" "+source(spec))
		case *ast.TypeSpec:
			lines = append(lines, describeType(spec)...)
		}
	}
	return lines
}

// describeType lets a struct gain fields, but not an interface methods.
func describeType(spec *ast.TypeSpec) []string {
	structure, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{"type " + source(spec)}
	}
	lines := []string{"type " + spec.Name.Name + " struct"}
	for _, field := range structure.Fields.List {
		if len(field.Names) == 0 {
			lines = append(lines, fmt.Sprintf("embed %s.%s", spec.Name, source(field.Type)))
		}
		for _, name := range field.Names {
			lines = append(lines, fmt.Sprintf("field %s.%s %s", spec.Name, name, source(field.Type)))
		}
	}
	return lines
}

// source prints a node on one line, without the names of parameters.
func source(node ast.Node) string {
	ast.Inspect(node, func(n ast.Node) bool {
		if f, ok := n.(*ast.FuncType); ok {
			f.Params, f.Results = unnamed(f.Params), unnamed(f.Results)
		}
		return true
	})
	var out strings.Builder
	_ = printer.Fprint(&out, token.NewFileSet(), node) // a builder does not fail
	return strings.Join(strings.Fields(out.String()), " ")
}

func unnamed(fields *ast.FieldList) *ast.FieldList {
	if fields == nil {
		return nil
	}
	out := &ast.FieldList{}
	for _, field := range fields.List {
		for range max(1, len(field.Names)) {
			out.List = append(out.List, &ast.Field{Type: field.Type})
		}
	}
	return out
}
