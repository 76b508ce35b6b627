module github.com/aitp-go/aitp

go 1.26.0

require (
	github.com/mr-tron/base58 v1.3.1
	github.com/oasisprotocol/curve25519-voi v0.0.0-20230904125328-1f23a7beb09a
	golang.org/x/text v0.45.0
)

require (
	golang.org/x/crypto v0.61.0 // indirect
	golang.org/x/sys v0.51.0 // indirect
)
