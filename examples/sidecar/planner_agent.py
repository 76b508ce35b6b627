"""A planner that knows nothing of AITP. It is given a plain URL for the calendar."""

import http.client
import sys
import urllib.error
import urllib.request

opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def call(method: str, url: str) -> str:
    try:
        with opener.open(urllib.request.Request(url, method=method)) as response:
            return f"{response.status} {response.read().decode()}"
    except urllib.error.HTTPError as refusal:
        return f"{refusal.code} {refusal.read().decode().strip()}"


def follow(url: str) -> None:
    with opener.open(url) as stream:
        try:
            while chunk := stream.read1():
                if event := chunk.decode().strip():
                    print(event, flush=True)
        except (http.client.IncompleteRead, ConnectionError):
            print("the stream was cut")


if __name__ == "__main__":
    calendar = sys.argv[1]
    print("GET /events/ ->", call("GET", f"{calendar}/events/"))
    print("DELETE /events/ ->", call("DELETE", f"{calendar}/events/"))
    follow(f"{calendar}/events/stream")
