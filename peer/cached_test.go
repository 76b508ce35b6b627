package peer_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp"
)

func TestCached(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, client, _ := w.staffed()
	assert.Equal(t, w.now().Unix(), server.Cached().Manifest.Unix())
	assert.Zero(t, server.Cached().IssuerKeys)

	w.advance(time.Minute)
	client.call(server, "read").caller(t)
	assert.Equal(t, w.now(), server.Cached().IssuerKeys)
	assert.Zero(t, client.Cached().RevocationList)

	w.advance(6 * time.Minute)
	client.call(server, "read").caller(t)
	assert.Equal(t, w.now().Unix(), client.Cached().RevocationList.Unix())
}
