package aid_test

import (
	"fmt"
	"log"

	"github.com/aitp-go/aitp/aid"
)

func ExampleParse() {
	id, err := aid.Parse("did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id.Algorithm(), id)
	// Output: ed25519 aid:pubkey:O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik
}

func ExampleGenerate() {
	key, err := aid.Generate(aid.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	signature, err := key.SignJWS([]byte("hello"))
	if err != nil {
		log.Fatal(err)
	}

	// The AID is all that another agent needs to verify.
	public, err := key.AID().PublicKey()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(public.VerifyJWS([]byte("hello"), signature), public.VerifyJWS([]byte("goodbye"), signature))
	// Output: true false
}
