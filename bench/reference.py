"""Time one workload of aitp-sdk, and print the microseconds that each operation took.

Usage: reference.py ed25519|p256|uncached|cached SECONDS

The SDK raises on any check that fails, which ends the run.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from typing import Literal

import aitp

GRANTS = ["read", "write"]
NOTHING_REVOKED: set[str] = set()
TOKENS = 64

# A batch does some operations, and returns how many.
Batch = Callable[[], int]


class Pair:
    """Two agents that pin each other's keys."""

    def __init__(self, suite: Literal["ed25519", "p256"]) -> None:
        self.alice = aitp.AitpAgent.from_seed(os.urandom(32), suite)
        self.bob = aitp.AitpAgent.from_seed(os.urandom(32), suite)
        self.alice.build_manifest("alice", "https://alice.example.com/aitp/handshake", GRANTS)
        self.manifest = self.bob.build_manifest("bob", "https://bob.example.com/aitp/handshake", GRANTS)
        self.alice_pins, self.bob_pins = [self.bob.aid], [self.alice.aid]

    def shake(self) -> str:
        """Run both sides, and return the JSON of what bob issued."""
        initiator = self.alice.new_session(None, None, self.alice_pins)
        responder = self.bob.new_responder(None, None, self.bob_pins)
        ack, session = responder.process_hello(initiator.build_hello(self.manifest, GRANTS))
        ack, _ = responder.process_commit(initiator.process_hello_ack(ack, session), NOTHING_REVOKED)
        return initiator.complete(ack, NOTHING_REVOKED)

    def token(self) -> str:
        token: str = json.loads(self.shake())["tct"]
        return token


def handshakes(suite: Literal["ed25519", "p256"]) -> Batch:
    pair = Pair(suite)

    def batch() -> int:
        pair.shake()
        return 1

    return batch


def uncached() -> Batch:
    pair = Pair("ed25519")
    verify, holder, tokens = pair.bob.verify_tct, pair.alice.aid, [pair.token() for _ in range(TOKENS)]

    def batch() -> int:
        for token in tokens:
            verify(token, "write", holder, NOTHING_REVOKED)
        return len(tokens)

    return batch


def cached() -> Batch:
    pair, store = Pair("ed25519"), aitp.TctStore(1024)
    verify, holder, tokens = pair.bob.verify_tct_cached, pair.alice.aid, [pair.token()] * 1024

    def batch() -> int:
        for token in tokens:
            verify(token, "write", store, holder, NOTHING_REVOKED)
        return len(tokens)

    return batch


def microseconds(batch: Batch, seconds: float) -> float:
    batch()  # warms up
    count, start = 0, time.perf_counter()
    while True:
        count += batch()
        if (elapsed := time.perf_counter() - start) >= seconds:
            return elapsed * 1e6 / count


WORKLOADS: dict[str, Callable[[], Batch]] = {
    "ed25519": lambda: handshakes("ed25519"),
    "p256": lambda: handshakes("p256"),
    "uncached": uncached,
    "cached": cached,
}

if __name__ == "__main__":
    print(microseconds(WORKLOADS[sys.argv[1]](), float(sys.argv[2])))
