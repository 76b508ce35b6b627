package config_test

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/testkit"
)

// grant gives a rule the grant x, and adds the rule if there is none.
func grant(name string) config.Edit {
	return func(old *config.Rule) (*config.Rule, error) {
		rule := config.Rule{Name: name, AID: []aid.AID{testkit.Must(aid.Parse(second))}}
		if old != nil {
			rule = *old
		}
		rule.Grant = []config.Grant{"x"}
		return &rule, nil
	}
}

func remove(*config.Rule) (*config.Rule, error) { return nil, nil }

var expand = strings.NewReplacer("$1", first, "$2", second).Replace

const commented = `peers:   # partners
# the first
- name: a    # since May
  # confirmed by phone
  aid: $1
  grant: [read] # for now

# the second
- {name: b, aid: "$2"}

# the end
egress:   127.0.0.1:1
`

func TestAnEditKeepsTheRestOfTheFile(t *testing.T) {
	added := "- name: c\n  aid: $2\n  grant: [x]\n"
	indented := "  - name: c\n    aid: $2\n    grant: [x]\n"
	for _, c := range []struct {
		before, name string
		edit         config.Edit
		after        string
	}{
		{"# last", "c", grant("c"), "# last\npeers:\n" + indented},
		{"peers: # none\n\nkey:  k\n", "c", grant("c"), "peers: # none\n" + indented + "\nkey:  k\n"},
		{"\npeers: [] # none\n\nkey:  k\n", "c", grant("c"), "\npeers: # none\n" + indented + "\nkey:  k\n"},
		{"# flow\npeers: [{name: a}]\n", "c", grant("c"), "# flow\npeers: [{name: a}, {name: c, aid: '$2', grant: [x]}]\n"},
		{commented, "c", grant("c"), strings.Replace(commented, "\n# the end", added+"\n# the end", 1)},
		{commented, "a", grant("a"), strings.NewReplacer("[read]", "[x]", "a    #", "a #").Replace(commented)},
		{commented, "b", grant("b"), strings.Replace(commented, `"}`, `", grant: [x]}`, 1)},
		{commented, "b", remove, strings.Replace(commented, "- {name: b, aid: \"$2\"}\n", "", 1)},
		{commented, "a", remove, regexp.MustCompile(`(?s)- name: a.*for now\n`).ReplaceAllString(commented, "")},
	} {
		got, err := config.EditRule("", []byte(head+expand(c.before)), c.name, c.edit)
		require.NoError(t, err)
		assert.Equal(t, head+expand(c.after), string(got))
	}
}

func TestAnEditKeepsTheCommentsOfWhatStays(t *testing.T) {
	also := func(old *config.Rule) (*config.Rule, error) {
		rule := *old
		rule.AID = slices.Concat(old.AID, []aid.AID{testkit.Must(aid.Parse(second))})
		return &rule, nil
	}
	only := func(old *config.Rule) (*config.Rule, error) {
		rule := *old
		rule.AID = old.AID[1:]
		return &rule, nil
	}
	ungrant := func(old *config.Rule) (*config.Rule, error) {
		rule := *old
		rule.Grant = nil
		return &rule, nil
	}
	const a, rest = "peers:\n- name: a\n", "  delegate: true\n"
	for _, c := range []struct {
		before string
		edit   config.Edit
		after  string
	}{
		{a + "  aid: # keys\n    # by phone\n    - $1 # old\n" + rest, also, a + "  aid: # keys\n    # by phone\n    - $1 # old\n    - $2\n" + rest},
		{a + "  aid:\n    - $1 # old\n    - $2 # new\n" + rest, only, a + "  aid:\n    - $2 # new\n" + rest},
		{a + "  grant:\n    - w # gone\n    # why\n    - x # stays\n" + rest, grant("a"), a + "  grant:\n    # why\n    - x # stays\n" + rest},
		{a + "  grant: # none yet\n" + rest, grant("a"), a + "  grant: [x] # none yet\n" + rest},
		{a + "  grant: # few\n    - x\n" + rest, ungrant, a + "  grant: [] # few\n" + rest},
		{"peers:\n-\n  name: a\n\n- # ours\n  name: b\n", remove, "peers:\n\n- # ours\n  name: b\n"},
		{"peers:\n- # ours\n  name: a\n\nkey: k\n", grant("a"), "peers:\n- # ours\n  name: a\n  grant: [x]\n\nkey: k\n"},
	} {
		got, err := config.EditRule("", []byte(head+expand(c.before)), "a", c.edit)
		require.NoError(t, err)
		assert.Equal(t, head+expand(c.after), string(got))
	}
}

func TestAnEditDoesNotChooseBetweenRulesOfOneName(t *testing.T) {
	_, err := config.EditRule("", []byte(head+expand("peers:\n- {name: a, aid: '$1'}\n- {name: a, aid: '$2'}\n")), "a", remove)
	assert.ErrorContains(t, err, `aitp-peer.yaml:5: peers: a second rule is named "a"`)
}

func TestAnEditNeverChangesAnotherRuleThroughAnAnchor(t *testing.T) {
	shared := head + "peers:\n  - {name: a, grant: &g [read]}\n  - {name: b, grant: *g}\n"
	for _, edit := range []config.Edit{grant("a"), remove} {
		_, err := config.EditRule("", []byte(shared), "a", edit)
		assert.ErrorContains(t, err, "edit the file by hand")
	}
}

func TestAChangeFollowsALinkAndIsUndoneByteForByte(t *testing.T) {
	dir, saved := t.TempDir(), "\ufeff"+strings.ReplaceAll(head, "\n", "\r\n")
	target := filepath.Join(dir, "target")
	require.NoError(t, os.WriteFile(target, []byte(saved), 0o600))
	require.NoError(t, os.Symlink(target, filepath.Join(dir, config.FileName)))
	change := func(text []byte) ([]byte, error) { return config.EditRule(dir, text, "c", grant("c")) }

	require.ErrorContains(t, config.Change(dir, change, func() error { return errors.New("refused") }), "nothing was changed: refused")
	assert.Equal(t, saved, string(testkit.Must(os.ReadFile(target))))
	require.NoError(t, config.Change(dir, change, func() error { return nil }))
	assert.Contains(t, string(testkit.Must(os.ReadFile(target))), "name: c")
}

// An edit changes the one rule, or fails.
func FuzzEditRule(f *testing.F) {
	f.Add(head+expand(commented), "a", true)
	f.Add(head+expand(commented), "# no: [name", false)
	f.Add("{version: 1, url: 'https://a', peers: [{name: a}]}", "a", false)
	f.Add(head+"peers:\r-\r  name: a\u2028key: k", "a", false)
	f.Fuzz(func(t *testing.T, text, name string, removing bool) {
		edit := grant(name)
		if removing {
			edit = remove
		}
		edited, err := config.EditRule("", []byte(text), name, edit)
		if err != nil {
			return
		}
		before, after := testkit.Must(config.Parse("", []byte(text))), testkit.Must(config.Parse("", edited))
		named := func(r config.Rule) bool { return r.Name == name }
		if !removing {
			require.Equal(t, []config.Grant{"x"}, after.Peers[slices.IndexFunc(after.Peers, named)].Grant)
		}
		before.Peers, after.Peers = slices.DeleteFunc(before.Peers, named), slices.DeleteFunc(after.Peers, named)
		require.Equal(t, string(testkit.Must(before.Text())), string(testkit.Must(after.Text())))
	})
}
