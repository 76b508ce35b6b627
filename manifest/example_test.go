package manifest_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/manifest"
)

func Example() {
	key, err := aid.Generate(aid.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	now := time.Now()
	own, err := manifest.Sign(key, manifest.Claims{
		Revision:      aitp.V03,
		Hint:          identity.Pinned{Subject: "calendar"}.Hint(key.AID()),
		Endpoint:      "https://calendar.example.com/aitp/handshake/hello",
		Offered:       []string{"calendar.read"},
		IdentityTypes: []manifest.IdentityType{manifest.PinnedKey},
		Published:     now,
		Expires:       now.Add(24 * time.Hour),
	}, rand.Reader)
	if err != nil {
		log.Fatal(err)
	}

	// Another agent fetches the document from manifest.Path.
	theirs, err := manifest.Verify(own.Document(), now, aitp.V03)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(theirs.AID() == key.AID(), theirs.Claims().Offered)
	fmt.Println(aitp.CodeOf(theirs.Fresh(now.Add(48 * time.Hour))))
	// Output:
	// true [calendar.read]
	// MANIFEST_EXPIRED
}
