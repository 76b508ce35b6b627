package tct_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

func Example() {
	calendar, planner := testkit.V03.Key("calendar"), testkit.V03.Key("planner") // see aid.Generate
	now := time.Now()
	held, err := tct.Issue(calendar, tct.Claims{
		Revision: aitp.V03, ID: "550e8400-e29b-41d4-a716-446655440000", Subject: aid.Name{AID: planner.AID()},
		Grants: []string{"calendar.read"}, Issued: now, Expires: now.Add(time.Hour),
	})
	if err != nil {
		log.Fatal(err)
	}

	// The token comes back to the calendar, which challenges its presenter.
	presented, err := tct.NewVerifier([]aitp.Revision{aitp.V03}, calendar.PublicKey()).Verify(held.Encoded(), now)
	if err != nil {
		log.Fatal(err)
	}
	challenge, nonce, err := presented.Possession().Challenge(calendar, now, rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	outstanding := map[string]bool{nonce: true}
	spend := func(nonce string) error {
		if !outstanding[nonce] {
			return aitp.ErrPoPChallengeInvalid
		}
		delete(outstanding, nonce)
		return nil
	}

	// Only the planner can answer, and its answer is good once.
	response, err := held.Possession().Respond(planner, challenge, now, rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	token, err := presented.Prove(tct.Proof{Response: response, Spend: spend}, now)
	if err != nil {
		log.Fatal(err)
	}
	_, err = presented.Prove(tct.Proof{Response: response, Spend: spend}, now)
	fmt.Println(token.Grants(), err)
	// Output: [calendar.read] POP_CHALLENGE_INVALID
}
