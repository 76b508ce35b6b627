// Package schematest reads the published JSON Schemas for tests. Its own test is
// that the typed parsers accept what the schemas accept, and nothing else.
package schematest
