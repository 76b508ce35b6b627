package aaep

import (
	"crypto/subtle"
	"errors"
	"time"

	"github.com/aitp-go/aitp/internal/approval/queue"
)

// reply acts on a confirmation.reply. The log says why one was ignored; the
// sender is not told.
func (p *Producer) reply(from sender, m message) error {
	requestID, step, err := p.redeem(from, m)
	if err == nil {
		err = p.cfg.Decide(requestID, queue.Verdict{Step: step, Approver: from.who.String()})
	}
	if err != nil {
		p.warnings.Do(func() { p.cfg.Logger.Warn("ignored a reply", "from", from.who.String(), "reason", err) })
		return ErrReplyIgnored
	}
	return nil
}

// redeem checks a reply as §6.3.4 says, and spends its token. The transport
// has authenticated the sender, and the queue checks our own clock.
func (p *Producer) redeem(from sender, m message) (requestID string, step queue.Step, err error) {
	if step, err = m.step(); err != nil {
		return "", "", err
	}
	decidedAt, err := time.Parse(time.RFC3339, m.Timestamp)
	if err != nil {
		return "", "", errors.New("its timestamp is not in RFC 3339 form")
	}

	p.mu.Lock()
	defer p.unlock()
	sub := p.subscriptionOf(from, func(sub *subscription) bool { return sub.sessionOf(m.ReplyToken) != nil })
	if sub == nil {
		return "", "", errors.New("its token is spent, or was not issued to this subscriber")
	}
	s := sub.sessionOf(m.ReplyToken)
	switch {
	case m.SubscriptionID != "" && !m.names(sub):
		return "", "", errors.New("its token belongs to another subscription")
	case !sub.attends(s):
		return "", "", errors.New("its subscription has no open stream")
	case !decidedAt.Before(s.request.Expires):
		return "", "", errors.New("it is dated after the deadline")
	}
	s.stopWaiting()
	return s.request.ID, step, nil
}

// step reads the decision. What was hashed cannot be modified, so accepting
// with a modification denies (§6.3.2).
func (m message) step() (queue.Step, error) {
	switch {
	case m.Decision == "accept" && m.ModifiedAction == nil:
		return queue.Approved, nil
	case m.Decision == "accept" || m.Decision == "reject":
		return queue.Denied, nil
	}
	return "", errors.New("its decision is neither accept nor reject")
}

func (sub *subscription) sessionOf(token string) *Session {
	for s, confirmation := range sub.asked {
		if subtle.ConstantTimeCompare([]byte(confirmation.ReplyToken), []byte(token)) == 1 {
			return s
		}
	}
	return nil
}
