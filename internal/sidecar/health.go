package sidecar

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/relay"
)

// health serves /metrics, /healthz and /readyz.
func (l *listeners) health() http.Handler {
	l.addGauges()
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", l.metrics.Handler())
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := l.ready(); err != nil {
			relay.WriteError(w, http.StatusServiceUnavailable, aitp.ErrUnavailable, err.Error())
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

// ready says what stops the peer from issuing tokens. The log has the details,
// since whoever asks has not authenticated.
func (l *listeners) ready() error {
	switch {
	case l.draining.Load():
		return errors.New("the peer is stopping")
	case l.state.withStore(l.base, func(s *store) error { return s.ready() }) != nil:
		return errors.New("the store is unavailable")
	case l.state.withLog((*audit.Log).Err) != nil:
		return errors.New("the audit log cannot be written")
	}
	return nil
}

func (l *listeners) addGauges() {
	m := l.metrics
	m.Age("aitp_config_age_seconds", "Time since the config was applied, which also empties the caches of manifests and revocation lists.",
		func() time.Time { return l.current.Load().at })
	m.Age("aitp_key_age_seconds", "Age of the current key.", func() time.Time { return l.current.Load().keys.Created })
	m.Age("aitp_manifest_age_seconds", "Time since this peer signed its manifest.", func() time.Time { return l.peer.Cached().Manifest })
	m.Age("aitp_issuer_keys_age_seconds", "Age of the oldest cached keys of an OIDC issuer, or 0.", func() time.Time { return l.peer.Cached().IssuerKeys })
	m.Age("aitp_revocation_list_age_seconds", "Age of the oldest cached revocation list of another agent, or 0.",
		func() time.Time { return l.peer.Cached().RevocationList })
	m.Gauge("aitp_rules", "Rules under peers.", func() float64 { return float64(len(l.current.Load().config.Peers)) })
	m.Gauge("aitp_requests_in_flight", "Requests and streams in progress at the ingress.", func() float64 { return float64(l.all[0].active.Load()) })
	m.Gauge("aitp_certificate_expiry_timestamp_seconds", "When tls.cert expires, or 0 without one.", func() float64 {
		if certificate := l.current.Load().peer.Certificate; certificate != nil {
			return float64(certificate.Leaf.NotAfter.Unix())
		}
		return 0
	})
}
