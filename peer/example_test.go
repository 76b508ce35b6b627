package peer_test

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/peer"
)

func Example() {
	calendarKey, _ := aid.Generate(aid.Ed25519)
	plannerKey, _ := aid.Generate(aid.Ed25519)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	url := "https://" + listener.Addr().String()

	// The calendar lets the planner read.
	calendar, err := peer.New(peer.Config{
		Key:   calendarKey,
		URL:   url,
		Trust: []peer.Rule{{Name: "planner", AID: plannerKey.AID(), Grant: []string{"calendar.read"}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/", calendar.Handler())
	mux.Handle("GET /events", calendar.Require("calendar.read", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := peer.FromContext(r.Context())
		fmt.Fprintf(w, "no events for %q\n", caller.Peer)
	})))
	server := calendar.Server(mux)
	go server.ServeTLS(listener, "", "") //nolint:errcheck // ends with Close

	// The planner pins the calendar's key for that URL, and calls it.
	planner, err := peer.New(peer.Config{Key: plannerKey, Trust: []peer.Rule{{AID: calendarKey.AID(), URL: url}}})
	if err != nil {
		log.Fatal(err)
	}
	response, err := planner.Client().Get(url + "/events")
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	defer response.Body.Close()
	_, _ = io.Copy(os.Stdout, response.Body)
	// Output: no events for "planner"
}
