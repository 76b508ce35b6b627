version: "2"

run:
  build-tags: [pkcs11]

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, gosec, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    # Imports point only upward in the package map of docs/architecture.md. In
    # lax mode a rule allows whatever it does not deny, and the longer match wins.
    depguard:
      rules:
        aid:
          list-mode: lax
          files: ["${base-path}/aid/**", "!$test"]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        wire:
          list-mode: lax
          files: ["${base-path}/internal/wire/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        manifest:
          list-mode: lax
          files: ["${base-path}/manifest/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        identity:
          list-mode: lax
          files: ["${base-path}/identity/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/manifest]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        denylist:
          list-mode: lax
          files: ["${base-path}/denylist/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/manifest, github.com/aitp-go/aitp/identity]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        tct:
          list-mode: lax
          files: ["${base-path}/tct/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/manifest, github.com/aitp-go/aitp/identity, github.com/aitp-go/aitp/denylist]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        delegation:
          list-mode: lax
          files: ["${base-path}/delegation/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/manifest, github.com/aitp-go/aitp/identity, github.com/aitp-go/aitp/denylist, github.com/aitp-go/aitp/tct]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        handshake:
          list-mode: lax
          files: ["${base-path}/handshake/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/manifest, github.com/aitp-go/aitp/identity, github.com/aitp-go/aitp/denylist, github.com/aitp-go/aitp/tct, github.com/aitp-go/aitp/delegation]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        ext:
          list-mode: lax
          files: ["${base-path}/ext/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/manifest, github.com/aitp-go/aitp/identity, github.com/aitp-go/aitp/denylist, github.com/aitp-go/aitp/tct, github.com/aitp-go/aitp/delegation, github.com/aitp-go/aitp/handshake, github.com/aitp-go/aitp/ext]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        peer:
          list-mode: lax
          files: ["${base-path}/peer/**", "!$test"]
          allow: [github.com/aitp-go/aitp/aid, github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/manifest, github.com/aitp-go/aitp/identity, github.com/aitp-go/aitp/denylist, github.com/aitp-go/aitp/tct, github.com/aitp-go/aitp/delegation, github.com/aitp-go/aitp/handshake, github.com/aitp-go/aitp/ext, github.com/aitp-go/aitp/internal/issuerkeys, github.com/aitp-go/aitp/internal/safedial, github.com/aitp-go/aitp/internal/selfcert, github.com/aitp-go/aitp/internal/sendonce]
          deny:
            - {pkg: github.com/aitp-go/aitp/, desc: "it is not above this package in the map"}
        store:
          list-mode: lax
          files: ["${base-path}/store/**", "!$test"]
          allow: [github.com/aitp-go/aitp/internal/wire, github.com/aitp-go/aitp/internal/durable, github.com/aitp-go/aitp/internal/testenv, github.com/aitp-go/aitp/internal/testkit]
          deny:
            - {pkg: github.com/aitp-go/aitp/internal, desc: "the stores know nothing of the sidecar"}
        pure:
          list-mode: lax
          files: ["${base-path}/aid/**", "${base-path}/internal/wire/**", "${base-path}/manifest/**", "${base-path}/identity/**", "${base-path}/denylist/**", "${base-path}/tct/**", "${base-path}/delegation/**", "${base-path}/handshake/**", "${base-path}/ext/**", "!$test"]
          allow: [net/netip, net/url]
          deny:
            - {pkg: net, desc: "the protocol's packages touch no network"}
            - {pkg: os, desc: "the protocol's packages touch no disk"}
    misspell:
      mode: restricted
    nolintlint:
      require-explanation: true
      require-specific: true
    gosec:
      excludes:
        - G104 # errcheck reports unchecked errors
        - G204 # the commands that we run are the operator's or a test's
        - G304 # the files that we open are the operator's or a test's
  exclusions:
    presets: [std-error-handling]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
