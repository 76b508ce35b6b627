"""The HTTP that the SDK leaves to its caller."""

import json
import ssl
import sys
import threading
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TIMEOUT = 60


@dataclass
class Message:
    """A request or a response. Header names are in lower case."""

    body: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    status: int = 200


Route = Callable[[Message], Message]


class Client:
    """Calls loopback servers, and trusts only the given PEM certificates."""

    def __init__(self, roots: str) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=roots)
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}),
            urllib.request.HTTPSHandler(context=context),
        )

    def send(self, url: str, message: Message) -> Message:
        """POST a message, or GET if it has no body."""
        headers = {"content-type": "application/json", **message.headers}
        request = urllib.request.Request(url, message.body.encode() or None, headers)
        try:
            response = self._opener.open(request, timeout=TIMEOUT)
        except urllib.error.HTTPError as refusal:
            response = refusal
        with response:
            received = {name.lower(): value for name, value in response.headers.items()}
            return Message(response.read().decode(), received, response.status)

    def get(self, url: str) -> str:
        return succeeded(self.send(url, Message())).body


def succeeded(response: Message) -> Message:
    if response.status != 200:
        raise RuntimeError(f"HTTP {response.status}: {response.body}")
    return response


def answer(route: Route, request: Message) -> Message:
    """Run a route, and report a refusal in the shape that the reference uses."""
    try:
        return route(request)
    except (RuntimeError, ValueError) as error:
        refusal = {"code": getattr(error, "code", ""), "message": str(error)}
        return Message(json.dumps({"error": refusal}), status=400)


def serve(make_routes: Callable[[str], dict[str, Route]]) -> None:
    """Listen on loopback, print the URL, and serve until standard input ends."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            headers = {name.lower(): value for name, value in self.headers.items()}
            body = self.rfile.read(int(headers.get("content-length", 0))).decode()
            route = routes.get(self.path, lambda _: Message(status=404))
            response = answer(route, Message(body, headers))
            encoded = response.body.encode()
            self.send_response(response.status)
            self.send_header("content-type", "application/json")
            self.send_header("content-length", str(len(encoded)))
            for name, value in response.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(encoded)

        do_GET = do_POST

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    url = f"http://127.0.0.1:{server.server_port}"
    routes = make_routes(url)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(url, flush=True)
    sys.stdin.read()
