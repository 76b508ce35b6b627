# Every key is described in docs/config.md. After an edit, run "aitp-peer check",
# and send SIGHUP to a running peer.
version: 1

# How others reach this peer, and where it listens.
url: https://localhost:18443
listen: 127.0.0.1:18443
revisions: [aitp/0.3]
key: key.pem

# The local agent. Only requests that match a route reach it.
upstream: http://127.0.0.1:8080
# routes:
#   - {match: "GET /events/", require: calendar.read}
#   - {match: "GET /status", public: true}

# The agent calls others at http://<egress>/<peer name>/<path>.
# egress: 127.0.0.1:8444

# /metrics, /healthz and /readyz.
# metrics: 127.0.0.1:9090

# Nobody is trusted without a rule under "peers". Add one with "aitp-peer trust".
routes: [{match: "GET /events/", require: calendar.read}]
peers:
  - name: planner
    aid: aid:pubkey:YeqcApCyCkfl7i3jBm2UADTqjjejF8JZI9Y6RYmRSe4
    url: https://localhost:19443
    grant: [calendar.read]
    delegate: true
