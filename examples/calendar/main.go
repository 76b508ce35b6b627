// Calendar is an agent that lets one other agent read its events.
//
//	aitp-peer --dir planner init --url https://localhost:8444
//	go run ./examples/calendar AID_OF_THE_PLANNER
//
// It prints the commands with which the planner calls it.
package main

import (
	"flag"
	"fmt"
	"log"
	"net/http"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/peer"
)

func main() {
	address := flag.String("listen", "localhost:8443", "the `address` to serve on")
	if flag.Parse(); flag.NArg() != 1 {
		log.Fatal("usage: calendar [-listen ADDRESS] AID_OF_THE_PLANNER")
	}
	log.Fatal(run(flag.Arg(0), *address))
}

func run(plannerAID, address string) error {
	planner, err := aid.Parse(plannerAID)
	if err != nil {
		return err
	}
	key, err := aid.Generate(aid.Ed25519) // a real agent loads its key, and so keeps its AID
	if err != nil {
		return err
	}
	fmt.Printf("aitp-peer --dir planner trust calendar %s --url https://%s\n", key.AID(), address)
	fmt.Println("aitp-peer --dir planner call calendar /events")

	p, err := peer.New(peer.Config{
		Key:   key,
		URL:   "https://" + address,
		Trust: []peer.Rule{{Name: "planner", AID: planner, Grant: []string{"calendar.read"}}},
	})
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("/", p.Handler()) // the manifest, the handshake, revocations
	mux.Handle("GET /events", p.Require("calendar.read", http.HandlerFunc(events)))
	server := p.Server(mux)
	server.Addr = address
	return server.ListenAndServeTLS("", "")
}

func events(w http.ResponseWriter, r *http.Request) {
	caller, _ := peer.FromContext(r.Context())
	fmt.Fprintln(w, "lunch at noon, for", caller.Peer)
}
