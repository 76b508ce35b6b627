package sidecar

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"github.com/spiffe/go-spiffe/v2/workloadapi"

	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/peer"
)

const workloadTimeout = 10 * time.Second

// A workload follows the SPIFFE Workload API. Each source is opened when a config
// first needs it, and keeps itself up to date from then on.
type workload struct {
	svids   *workloadapi.X509Source
	bundles *workloadapi.BundleSource
}

// supply adds to p what the config takes from the Workload API.
func (w *workload) supply(c *config.Config, p *peer.Config) error {
	s := c.Drafts.SPIFFE
	if s.WorkloadAPI == "" {
		return nil
	}
	if err := w.open(s, strings.TrimPrefix(c.Socket(s.WorkloadAPI), socket.Scheme)); err != nil {
		return c.Fault("drafts.spiffe.workload_api", fmt.Errorf("%w; see that the SPIFFE agent runs, and has an entry for this process", err))
	}
	if s.BundlesFromAPI() {
		p.Drafts.X509Bundles, p.Drafts.JWTBundles = w.bundles, w.bundles
	}
	if s.SVIDFromAPI() {
		if _, err := w.svids.GetX509SVID(); err != nil {
			return c.Fault("drafts.spiffe.id", fmt.Errorf("the Workload API gives this process no SVID for %s; register it there", s.ID))
		}
		p.Identity = identity.X509SVID{ID: spiffeid.RequireFromString(s.ID), Source: w.svids}
	}
	return nil
}

func (w *workload) open(s config.SPIFFE, path string) (err error) {
	if path, err = filepath.Abs(path); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), workloadTimeout)
	defer cancel()
	at := workloadapi.WithClientOptions(workloadapi.WithAddr(socket.Scheme + path))
	if w.bundles == nil && s.BundlesFromAPI() {
		if w.bundles, err = workloadapi.NewBundleSource(ctx, at); err != nil {
			return err
		}
	}
	if w.svids == nil && s.SVIDFromAPI() {
		w.svids, err = workloadapi.NewX509Source(ctx, at, workloadapi.WithDefaultX509SVIDPicker(func(all []*x509svid.SVID) *x509svid.SVID {
			if i := slices.IndexFunc(all, func(svid *x509svid.SVID) bool { return svid.ID.String() == s.ID }); i >= 0 {
				return all[i]
			}
			return nil
		}))
	}
	return err
}

func (w *workload) close() (err error) {
	if w.svids != nil {
		err = w.svids.Close()
	}
	if w.bundles != nil {
		err = errors.Join(err, w.bundles.Close())
	}
	return err
}
