package identity_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
)

func ExampleTrust_Verify() {
	ctx, now := context.Background(), time.Now()
	planner, calendar := testkit.V03.Key("planner"), testkit.V03.Key("calendar") // see aid.Generate

	// The planner proves its key for one message to the calendar.
	prover := identity.Pinned{Subject: "planner"}
	message := identity.Binding{
		Revision: aitp.V03, Sender: aid.Name{AID: planner.AID()}, Receiver: aid.Name{AID: calendar.AID()},
		MessageID: "550e8400-e29b-41d4-a716-446655440000", Time: now,
	}
	proof, err := prover.Prove(ctx, planner, message)
	if err != nil {
		log.Fatal(err)
	}

	// A sound proof is not enough: the calendar must list the key.
	listed := identity.Trust{Pinned: func(id aid.AID) bool { return id == planner.AID() }}
	for _, trust := range []identity.Trust{listed, {}} {
		who, err := trust.Verify(ctx, proof, prover.Hint(planner.AID()), planner.PublicKey(), message, now)
		fmt.Printf("%t %q\n", who.AID == planner.AID(), aitp.CodeOf(err))
	}
	// Output:
	// true ""
	// false "IDENTITY_FAILED"
}
