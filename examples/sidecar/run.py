"""Runs two agents, each behind its sidecar. Exits non-zero if an outcome is wrong."""

import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).resolve().parent
PATIENCE = 60  # seconds, for each process

ROUTES = """\
routes:
  - {match: "GET /events/", require: calendar.read}
  - {match: "DELETE /events/", require: calendar.write}
"""


def start(stack: ExitStack, log: Path | None, *command: str | Path) -> Iterator[str]:
    """Starts a process that ends with the stack, and returns its lines of output."""
    errors = stack.enter_context(log.open("w")) if log else subprocess.STDOUT
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
    stack.enter_context(process)
    stack.callback(process.terminate)
    watchdog = threading.Timer(PATIENCE, process.kill)
    watchdog.start()
    stack.callback(watchdog.cancel)
    return (line.rstrip() for line in process.stdout or ())


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]


def expect(lines: Iterator[str], wanted: str) -> None:
    """Shows the planner's lines up to the one that is wanted."""
    for line in lines:
        print("planner:", line)
        if wanted in line:
            return
    sys.exit(f"the planner never said {wanted!r}")


class Sidecar:
    def __init__(self, binary: str, directory: Path, *flags: str) -> None:
        self.binary, self.directory = binary, directory
        self.aid = self.run("init", *flags)

    def run(self, *arguments: str) -> str:
        command = [self.binary, *arguments, "--dir", str(self.directory)]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            sys.exit(result.stderr)
        return result.stdout.strip()

    def serve(self, stack: ExitStack) -> None:
        log = []
        for line in start(stack, None, self.binary, "serve", "--dir", self.directory):
            if "msg=ready" in line:
                return
            log.append(line)
        sys.exit("\n".join(log))


def build(work: Path) -> str:
    subprocess.run(["go", "build", "-o", work, "./cmd/aitp-peer"], cwd=HERE.parents[1], check=True)
    return str(work / "aitp-peer")


def main(stack: ExitStack) -> None:
    work = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    binary = sys.argv[1] if len(sys.argv) > 1 else build(work)
    upstream = next(start(stack, work / "calendar.log", sys.executable, HERE / "calendar_agent.py"))
    calendar_at, planner_at, egress = free_addresses(3)

    calendar = Sidecar(binary, work / "calendar", "--url", f"https://{calendar_at}", "--upstream", upstream)
    planner = Sidecar(binary, work / "planner", "--url", f"https://{planner_at}", "--egress", egress)
    with (calendar.directory / "aitp-peer.yaml").open("a") as config:
        config.write(ROUTES)
    calendar.run("trust", "planner", planner.aid, "--grant", "calendar.read")
    planner.run("trust", "calendar", calendar.aid, "--url", f"https://{calendar_at}")
    calendar.serve(stack)
    planner.serve(stack)

    said = start(stack, None, sys.executable, HERE / "planner_agent.py", f"http://{egress}/calendar")
    expect(said, 'GET /events/ -> 200 {"for": "planner"')
    expect(said, "DELETE /events/ -> 403")
    expect(said, "reminder 3")
    print("operator: aitp-peer revoke --peer planner")
    calendar.run("revoke", "--peer", "planner")
    expect(said, "the stream was cut")


if __name__ == "__main__":
    with ExitStack() as exits:
        main(exits)
