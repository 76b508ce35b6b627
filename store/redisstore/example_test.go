package redisstore_test

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/redistest"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/store/redisstore"
)

// Every replica does this. REDIS_URL is, say, redis://127.0.0.1:6379.
func Example() {
	const url = "https://calendar.example.com"
	db, err := redisstore.Open(context.Background(), os.Getenv("REDIS_URL"), redisstore.Config{Name: url})
	if err != nil {
		panic(err)
	}
	defer db.Close()

	key, err := aid.Generate(aid.Ed25519) // real replicas load one key
	if err != nil {
		panic(err)
	}
	p, err := peer.New(peer.Config{Key: key, URL: url, Store: db.Store()})
	if err != nil {
		panic(err)
	}
	fmt.Println(p.AID(), "is ready:", db.Ready() == nil)
}

// The example needs a server, so go test does not run it by itself.
func TestExample(t *testing.T) {
	server := redistest.Start(t)
	t.Setenv("REDIS_URL", server.URL())
	require.NotPanics(t, Example)
	assert.Equal(t, "1", server.Do("HGET", "aitp:{https://calendar.example.com}:meta", "version"))
}
