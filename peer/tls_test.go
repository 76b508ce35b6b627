package peer_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

// certificate returns the self-signed certificate over an agent's key.
func (a *agent) certificate() tls.Certificate {
	return *testkit.Must(a.Server(nil).TLSConfig.GetCertificate(nil))
}

// ownServer serves an agent's routes at a second URL, as an application would
// without [peer.Peer.Server].
func (a *agent) ownServer(config *tls.Config) string {
	server := httptest.NewUnstartedServer(a)
	config.Certificates = []tls.Certificate{a.certificate()}
	server.TLS = config
	server.StartTLS()
	a.t.Cleanup(server.Close)
	return server.URL
}

// A resumed session restores the certificate without a signature by its key,
// and each one yields a new ticket, so one use of a key would last for ever.
func TestAResumedSessionProvesNoKey(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	token := testkit.Must(client.Handshake(t.Context(), server.config.URL)).Encoded()
	for name, base := range map[string]string{
		"Peer.Server": server.config.URL, "another server": server.ownServer(&tls.Config{ClientAuth: tls.RequestClientCert}),
	} {
		t.Run(name, func(t *testing.T) {
			tickets := tls.NewLRUClientSessionCache(1)
			connect := func(certificates ...tls.Certificate) answer {
				plain := server.plain(certificates...)
				plain.Transport.(*http.Transport).TLSClientConfig.ClientSessionCache = tickets
				return do(plain, request(t, http.MethodGet, base+"/need/read", nil, "X-Aitp-Tct", token))
			}
			connect(client.certificate()).caller(t)
			if base == server.config.URL {
				connect(client.certificate()).caller(t) // a client that would resume needs no challenge here
			}
			keyless := connect()
			keyless.refused(t, http.StatusUnauthorized, aitp.ErrPoPResponseInvalid)
			assert.NotEmpty(t, keyless.header.Get("X-Aitp-Pop-Challenge"))
		})
	}
}

func TestAServerThatWantsOtherCertificatesGetsNone(t *testing.T) {
	w := newWorld(t, aitp.V03, "https")
	server, client := w.pair("read")
	staff := x509.NewCertPool()
	staff.AddCert(w.agent("authority").certificate().Leaf)
	base := server.ownServer(&tls.Config{ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: staff})
	client.update(func(c *peer.Config) { c.Trust[0].URL = base })

	proved := do(client.Client(), request(t, http.MethodGet, base+"/need/read", nil)).caller(t).AID
	assert.Equal(t, client.AID(), proved)
	require.Equal(t, 2, server.served("/need/read"), "it proves its key by a challenge")
}
