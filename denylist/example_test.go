package denylist_test

import (
	"fmt"
	"log"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
)

func Example() {
	issuer, err := aid.Generate(aid.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	const stolen, other = "550e8400-e29b-41d4-a716-446655440000", "550e8400-e29b-41d4-a716-446655440001"
	now := time.Now()
	document, err := denylist.Sign(issuer, denylist.Claims{
		Revision: aitp.V03, Published: now, Expires: now.Add(time.Hour),
		Entries: []denylist.Entry{{ID: stolen, Revoked: now}},
	})
	if err != nil {
		log.Fatal(err)
	}

	// A holder fetches the list, and asks about its tokens.
	list, err := denylist.Verify(document, issuer.PublicKey(), aitp.V03)
	if err != nil {
		log.Fatal(err)
	}
	usable := func(id string, now time.Time) bool {
		_, err := denylist.Policy{}.Decide(list, denylist.Query{Issuer: issuer.AID(), ID: id}, now)
		return err == nil
	}
	fmt.Println("revoked:", usable(stolen, now))
	fmt.Println("not revoked:", usable(other, now))
	fmt.Println("stale list:", usable(other, now.Add(10*time.Minute)))
	// Output:
	// revoked: false
	// not revoked: true
	// stale list: false
}
