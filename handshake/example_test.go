package handshake_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/manifest"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	newAgent := func(key *aid.Key, trusted aid.AID, offer string) *handshake.Agent {
		own, err := manifest.Sign(key, manifest.Claims{
			Revision: aitp.V03, Hint: identity.Pinned{}.Hint(key.AID()), Endpoint: "https://agent.example.com/hello",
			Offered: []string{offer}, IdentityTypes: []manifest.IdentityType{manifest.PinnedKey},
			Published: time.Now(), Expires: time.Now().Add(24 * time.Hour),
		}, rand.Reader)
		check(err)
		return &handshake.Agent{
			Key: key, Manifest: own, Prover: identity.Pinned{}, Now: time.Now, Rand: rand.Reader,
			Trust:  identity.Trust{Pinned: func(id aid.AID) bool { return id == trusted }},
			Policy: func(identity.Identity) handshake.Allowance { return handshake.Allowance{Grants: []string{offer}} },
		}
	}
	plannerKey, err := aid.Generate(aid.Ed25519)
	check(err)
	calendarKey, err := aid.Generate(aid.P256)
	check(err)
	planner, calendar := newAgent(plannerKey, calendarKey.AID(), "planner.notify"), newAgent(calendarKey, plannerKey.AID(), "calendar.read")

	// The transport: each message goes through the calendar's gate.
	ctx := context.Background()
	gate, err := handshake.NewGate(handshake.GateConfig{Revisions: []aitp.Revision{aitp.V03}})
	check(err)
	post := func(body []byte) []byte {
		message, err := gate.Admit(ctx, handshake.Request{ContentType: "application/json", Body: body}, time.Now())
		check(err)
		reply, _, err := calendar.Respond(ctx, message)
		check(err)
		return reply
	}

	initiator, hello, err := planner.Start(ctx, calendar.Manifest)
	check(err)
	commit, _, err := initiator.Commit(ctx, post(hello))
	check(err)
	result, err := initiator.Finish(post(commit))
	check(err)
	fmt.Println("received", result.Received.Grants(), "and issued", result.Issued.Grants())
	// Output: received [calendar.read] and issued [planner.notify]
}
