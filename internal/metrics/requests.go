package metrics

import (
	"bufio"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Measure times the requests of one listener, by their class of status.
func (m *Metrics) Measure(listener string, next http.Handler) http.Handler {
	var classes [5]prometheus.Observer
	for i := range classes {
		classes[i] = m.requests.WithLabelValues(listener, strconv.Itoa(i+1)+"xx")
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		timed := &timedResponse{ResponseWriter: w, classes: &classes, start: time.Now()}
		next.ServeHTTP(timed, r)
	})
}

// A timedResponse relies on its handler calling WriteHeader, as all of ours do,
// except when they switch protocols.
type timedResponse struct {
	http.ResponseWriter
	classes *[5]prometheus.Observer
	start   time.Time
}

func (t *timedResponse) Unwrap() http.ResponseWriter { return t.ResponseWriter }

func (t *timedResponse) WriteHeader(status int) {
	if status >= http.StatusOK {
		t.observe(status)
	}
	t.ResponseWriter.WriteHeader(status)
}

func (t *timedResponse) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	t.observe(http.StatusSwitchingProtocols)
	return http.NewResponseController(t.ResponseWriter).Hijack()
}

func (t *timedResponse) observe(status int) {
	t.classes[min(status/100, len(t.classes))-1].Observe(time.Since(t.start).Seconds())
}
