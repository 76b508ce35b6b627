package delegation_test

import (
	"fmt"
	"log"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

func Example() {
	alice, bob, carol := testkit.V03.Key("alice"), testkit.V03.Key("bob"), testkit.V03.Key("carol")
	token, now := testkit.V03.Token(), testkit.Now // from a handshake: alice grants bob read and write

	encoded, err := delegation.Issue(bob, token, delegation.Claims{To: carol.AID(), Scope: []string{"read"}})
	if err != nil {
		log.Fatal(err)
	}

	// Carol takes it to alice, over TLS with her own key.
	revoked := map[string]bool{}
	presented, err := delegation.Verify(encoded, delegation.Expect{
		Revisions: []aitp.Revision{aitp.V03}, Issuer: alice.PublicKey(), Now: now,
		Revoked: func(id string) (bool, error) { return revoked[id], nil },
	})
	if err != nil {
		log.Fatal(err)
	}
	d, err := presented.Prove(tct.Proof{Channel: carol.AID()}, now)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(d.Scope, d.Delegator == bob.AID(), d.Source == token.ID())
	// Output: [read] true true
}
