package sidecar_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCallLabelsJSON(t *testing.T) {
	t.Parallel()
	caller, _ := newPair(t, mirror, routes)
	for _, c := range []struct {
		flags []string
		want  string
	}{
		{[]string{"-d", ` {"a": 1}`}, "application/json"},
		{[]string{"-d", "@" + caller.write("event.JSON", "[]")}, "application/json"},
		{[]string{"-d", "{}", "-H", "content-type: text/plain"}, "text/plain"},
		{[]string{"-d", "@" + caller.write("event.txt", "[]")}, ""},
		{[]string{"-d", "{broken"}, ""},
		{[]string{"-d", "7"}, ""},
	} {
		var got seen
		require.NoError(t, json.Unmarshal([]byte(caller.ok(append([]string{"call", "server", "/read/"}, c.flags...)...)), &got))
		assert.Equal(t, c.want, got.Header.Get("Content-Type"), c.flags)
	}
}
