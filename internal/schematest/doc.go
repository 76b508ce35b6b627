// Package schematest holds only a test: that the typed parsers accept what the
// published JSON Schemas accept, and nothing else.
package schematest
