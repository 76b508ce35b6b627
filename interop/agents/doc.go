// Package agents tests the sidecar between unmodified clients and servers from the
// official MCP and A2A SDKs. It is a module of its own, to keep those SDKs out of
// the library's requirements.
package agents
