"""A calendar that knows nothing of AITP. Its sidecar tells it who is calling."""

import itertools
import json
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Calendar(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        if self.path == "/events/stream":
            self.stream_reminders()
        else:
            self.begin("application/json")
            reply = {"for": self.headers["X-Aitp-Peer"], "events": ["design review"]}
            self.wfile.write(json.dumps(reply).encode())

    def do_DELETE(self) -> None:
        self.begin("text/plain")
        self.wfile.write(b"everything is deleted")

    def stream_reminders(self) -> None:
        self.begin("text/event-stream")
        try:
            for number in itertools.count(1):
                self.wfile.write(f"data: reminder {number}\n\n".encode())
                time.sleep(0.2)
        except ConnectionError:
            pass  # the caller has gone, or the sidecar has cut it off

    def begin(self, content_type: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", content_type)
        self.end_headers()


if __name__ == "__main__":
    with ThreadingHTTPServer(("127.0.0.1", 0), Calendar) as server:
        print(f"http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
