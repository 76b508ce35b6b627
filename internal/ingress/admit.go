package ingress

import (
	"net/http"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/peer"
)

// admit serves pinned admission. The upstream gets an empty POST that names the
// agent, and never the presentation.
func (in *Ingress) admit(next http.Handler) http.Handler {
	return in.Peer.Admit(func(w http.ResponseWriter, r *http.Request, caller peer.Caller) {
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // the body has been read
		next.ServeHTTP(w, withBytes(passage{admitted: &caller}.onto(r), nil))
	})
}

func (in *Ingress) stillPinned(caller *peer.Caller) error {
	if !slices.ContainsFunc(in.config.Peers, func(rule config.Rule) bool { return slices.Contains(rule.AID, caller.AID) }) {
		return aitp.Errorf(aitp.ErrPolicyViolation, "no rule trusts %s any more", caller.AID)
	}
	return nil
}
