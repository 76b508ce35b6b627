package sidecar

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/approval/queue"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
)

const (
	approvalKey    = "approval.listen"
	approvalSocket = "approval.sock"
)

// approvals are a running peer's waiting requests, which outlast its reloads.
type approvals struct {
	*approval.Service
	logger  *slog.Logger
	address string // of the loopback listener, if there is one
	unix    sync.Once
}

func (s *sidecar) newApprovals(c *config.Config) (*approvals, error) {
	service, err := approval.New(approval.Config{
		Key:     func() *aid.Key { return s.current.Load().keys.Current },
		Audit:   func(r approval.Record) error { return s.record(approvalRecord(r)) },
		Timeout: time.Duration(c.Approval.Timeout), Logger: s.logger,
	})
	return &approvals{Service: service, logger: s.logger}, err
}

func (a *approvals) service() *approval.Service {
	if a == nil {
		return nil
	}
	return a.Service
}

// listenUnix opens the subscribers' socket once a route holds requests. Not every
// system has one, and the other transports do without it.
func (a *approvals) listenUnix(c *config.Config) {
	if a == nil || !slices.ContainsFunc(c.Routes, config.Route.Holds) {
		return
	}
	a.unix.Do(func() {
		if err := a.ListenUnix(c.Path(approvalSocket)); err != nil {
			a.logger.Warn("subscribers have no Unix socket; they can use: aitp-peer approvals --stdio", "cause", err.Error())
		}
	})
}

// handle adds the commands' operations. In a stopped peer nothing is waiting.
func (a *approvals) handle(server *admin.Server) {
	admin.Waiting.Handle(server, func(context.Context, admin.Done) ([]approval.Prompt, error) {
		waiting := []approval.Prompt{}
		if a != nil {
			waiting = append(waiting, a.List()...)
		}
		return waiting, nil
	})
	admin.Approve.Handle(server, a.decide((*approval.Service).Approve))
	admin.Deny.Handle(server, a.decide((*approval.Service).Deny))
	admin.SubscriberURL.Handle(server, a.url)
	if a != nil {
		server.Subscribe = a.ServeStdio
	}
}

func (a *approvals) decide(verdict func(*approval.Service, string) error) func(context.Context, admin.Decision) (admin.Done, error) {
	return func(_ context.Context, d admin.Decision) (admin.Done, error) {
		if a == nil {
			return admin.Done{}, admin.ErrNotRunning
		}
		return admin.Done{}, verdict(a.Service, d.ID)
	}
}

func (a *approvals) url(_ context.Context, role approval.Role) (admin.URL, error) {
	switch {
	case a == nil:
		return admin.URL{}, admin.ErrNotRunning
	case a.address == "":
		return admin.URL{}, errors.New("there is no URL; add approval: {listen: 127.0.0.1:8445} to the config, and restart the peer")
	}
	return admin.URL{URL: "http://" + a.address + a.BasePath(role)}, nil
}

// approvalRecord keeps the body's hash, and none of its fields.
func approvalRecord(r approval.Record) audit.Record {
	p := r.Request
	details := map[string]string{"id": p.ID, "step": string(r.Step), "method": p.Method, "path": p.Path, "approver": r.Approver, "tool": p.Tool}
	if len(p.DelegatedBy) > 0 {
		details["delegated_by"] = p.DelegatedBy[0].String()
	}
	maps.DeleteFunc(details, func(_, value string) bool { return value == "" })
	outcome := audit.Refused
	switch r.Step {
	case queue.Held, queue.Approved, queue.Forwarded:
		outcome = audit.OK
	case queue.Completed:
		if outcome, details["status"] = audit.OK, strconv.Itoa(r.Status); r.Status == 0 {
			outcome = audit.Failed
		}
	}
	return audit.Record{
		Kind: audit.Approval, Outcome: outcome, Code: approval.CodeOf(r.Step), Actor: p.Caller, Peer: p.Peer, Source: p.Source,
		Grants: strings.Split(p.Action, ", "), BodyHash: p.BodySHA256, Details: details,
	}
}
