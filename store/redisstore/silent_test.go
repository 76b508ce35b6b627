package redisstore

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp/internal/redistest"
)

func TestOpenPassesOverSilentHosts(t *testing.T) {
	t.Parallel()
	silence := func(s *redistest.Server) { s.Do("CLIENT", "PAUSE", time.Hour.Milliseconds(), "ALL") }
	for name, start := range map[string]func(*testing.T) string{
		"sentinel": func(t *testing.T) string {
			silent := redistest.Start(t)
			silence(silent)
			return redistest.StartGroup(t).URL + "&addr=" + silent.Addr
		},
		"cluster": func(t *testing.T) string {
			c := redistest.StartCluster(t)
			owner := c.Owner("{test}")
			for _, node := range c.Nodes {
				if node != owner {
					silence(node)
				}
			}
			return c.URL
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := start(t)
			var opening sync.WaitGroup
			for range 8 { // go-redis asks the hosts in no fixed order
				opening.Go(func() {
					if db, err := Open(t.Context(), url, Config{Name: "test"}); assert.NoError(t, err) {
						assert.NoError(t, db.Close())
					}
				})
			}
			opening.Wait()
		})
	}
}
