package boltstore_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/store/boltstore"
)

func Example() {
	dir, err := os.MkdirTemp("", "calendar")
	check(err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "state.db")

	db, err := boltstore.Open(path)
	check(err)
	defer db.Close()

	key, err := aid.Generate(aid.Ed25519) // a real peer keeps its key too
	check(err)
	p, err := peer.New(peer.Config{Key: key, URL: "https://calendar.example.com", Store: db.Store()})
	check(err)
	tokens, err := p.Tokens(context.Background())
	check(err)
	fmt.Println("tokens from earlier runs:", len(tokens))

	_, err = boltstore.Open(path)
	fmt.Println("locked against a second peer:", errors.Is(err, boltstore.ErrLocked))
	// Output:
	// tokens from earlier runs: 0
	// locked against a second peer: true
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
