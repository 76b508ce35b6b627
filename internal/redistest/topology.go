package redistest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/selfcert"
)

// A Cluster is three masters, each with a third of the slots.
type Cluster struct {
	URL   string
	Nodes []*Server
}

// StartCluster returns once every node serves.
func StartCluster(tb testing.TB) Cluster {
	tb.Helper()
	const size, slots = 3, 16384
	var c Cluster
	for i := range size {
		node := c.addNode(tb)
		node.Do("CLUSTER", "ADDSLOTSRANGE", i*slots/size, (i+1)*slots/size-1)
	}
	for _, node := range c.Nodes {
		node.AwaitReply("cluster_state:ok", "CLUSTER", "INFO")
	}
	c.URL = c.Nodes[0].URL() + "?cluster=true&addr=" + c.Nodes[1].Addr + "&addr=" + c.Nodes[2].Addr
	return c
}

func (c *Cluster) addNode(tb testing.TB) *Server {
	tb.Helper()
	bus := FreePort(tb)
	node := Start(tb, "cluster-enabled yes", "cluster-port "+bus)
	host, port, _ := net.SplitHostPort(node.Addr) // it is well formed
	for _, other := range c.Nodes {
		other.Do("CLUSTER", "MEET", host, port, bus)
	}
	c.Nodes = append(c.Nodes, node)
	return node
}

// Owner returns the master that holds a key.
func (c *Cluster) Owner(key string) *Server {
	return c.Nodes[slices.IndexFunc(c.Nodes, func(node *Server) bool {
		_, err := node.Try("EXISTS", key)
		return err == nil
	})]
}

// AddReplica adds a node that follows master, and returns once it has caught up.
func (c *Cluster) AddReplica(tb testing.TB, master *Server) *Server {
	tb.Helper()
	node := c.addNode(tb)
	node.AwaitReply("OK", "CLUSTER", "REPLICATE", master.Do("CLUSTER", "MYID"))
	node.AwaitReply("master_link_status:up", "INFO", "replication")
	node.AwaitReply("cluster_state:ok", "CLUSTER", "INFO")
	for _, other := range c.Nodes {
		other.AwaitReply(node.Do("CLUSTER", "MYID"), "CLUSTER", "REPLICAS", master.Do("CLUSTER", "MYID"))
	}
	return node
}

// A Group is a master, its replica, and the Sentinel that watches them.
type Group struct {
	URL                       string
	Master, Replica, Sentinel *Server
}

// StartGroup returns once the Sentinel knows the replica. It fails over when it
// is sent SENTINEL FAILOVER main, and not because the machine is slow.
func StartGroup(tb testing.TB) Group {
	tb.Helper()
	g := Group{Master: Start(tb)}
	master := strings.Replace(g.Master.Addr, ":", " ", 1)
	g.Replica = Start(tb, "replicaof "+master)
	g.Replica.AwaitReply("master_link_status:up", "INFO", "replication")
	g.Sentinel = start(tb, "redis-sentinel", []string{"sentinel monitor main " + master + " 1", "sentinel down-after-milliseconds main 60000"})
	g.Sentinel.AwaitReply("master-link-status ok", "SENTINEL", "REPLICAS", "main")
	g.URL = g.Sentinel.URL() + "?master=main"
	return g
}

// StartTLS runs a server that wants a client certificate, and returns its
// rediss URL and a client's settings.
func StartTLS(tb testing.TB) (string, *tls.Config) {
	tb.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(tb, err)
	key, err := aid.NewKey(private)
	require.NoError(tb, err)
	certificate, err := selfcert.New(key, "127.0.0.1", time.Now())
	require.NoError(tb, err)
	der, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(tb, err)
	file, port := filepath.Join(tb.TempDir(), "tls.pem"), FreePort(tb)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Leaf.Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})...)
	require.NoError(tb, os.WriteFile(file, both, 0o600))
	quoted := strconv.Quote(file)
	Start(tb, "tls-port "+port, "tls-cert-file "+quoted, "tls-key-file "+quoted, "tls-ca-cert-file "+quoted)
	roots := x509.NewCertPool()
	roots.AddCert(certificate.Leaf)
	return "rediss://127.0.0.1:" + port, &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: roots, Certificates: []tls.Certificate{certificate}}
}
