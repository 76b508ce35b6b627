"""What an agent built on aitp-sdk does at either revision.

The SDK makes and checks every artefact; this code only carries them. The Go
tests steer the agent by posting a Command to /do/NAME.
"""

import json
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NotRequired, TypedDict
from urllib.parse import urljoin

import aitp
from web import Client, Message, Route, serve, succeeded

MANIFEST_PATH = "/.well-known/aitp-manifest"
HELLO_PATH = "/aitp/handshake/hello"
SESSION_HEADER = "x-aitp-session-id"
TOKEN_HEADER = "x-aitp-tct"
READ = "sdk.read"


class Config(TypedDict):
    seed: str
    suite: Literal["ed25519", "p256"]
    subject: str
    pinned: list[str]
    roots: str
    issuer: NotRequired[str]  # an OIDC issuer, in place of pinned keys


class Command(TypedDict, total=False):
    url: str
    aid: str
    jti: str
    artefact: str
    grants: list[str]
    manifests: list[str]
    tokens: dict[str, str]  # by holder


class Result(TypedDict, total=False):
    aid: str
    jti: str
    artefact: str
    grants: list[str]
    members: list[str]


class ManifestClaims(TypedDict):
    display_name: str
    handshake_endpoint: str
    offered_caps: list[str]
    identity_type: Literal["pinned_key", "oidc"]
    oidc_issuer: str | None
    oidc_subject: str | None
    accepted_trust_anchors: list[str] | None


Action = Callable[[Command], Result]


class Agent(ABC):
    """The abstract methods are the calls that differ between the SDK's releases."""

    def __init__(self, config: Config, url: str) -> None:
        self.config = config
        self.url = url
        self.client = Client(config["roots"])
        self.sdk = aitp.AitpAgent.from_seed(bytes.fromhex(config["seed"]), config["suite"])
        self.issuer = config.get("issuer")
        self.anchors = [self.issuer] if self.issuer else None
        self.manifest = self.build_manifest(
            ManifestClaims(
                display_name=config["subject"],
                handshake_endpoint=url + HELLO_PATH,
                offered_caps=[READ, "sdk.write"],
                identity_type="oidc" if self.issuer else "pinned_key",
                oidc_issuer=self.issuer,
                oidc_subject=config["subject"] if self.issuer else None,
                accepted_trust_anchors=self.anchors,
            )
        )
        self.sessions: dict[str, aitp.ResponderSession] = {}
        self.token = ""  # the last one received

    @abstractmethod
    def build_manifest(self, claims: ManifestClaims) -> str: ...

    @abstractmethod
    def initiator(self) -> aitp.InitiatorSession: ...

    @abstractmethod
    def responder(self) -> aitp.ResponderSession: ...

    @abstractmethod
    def finish(self, session: aitp.InitiatorSession, ack: str, peer_manifest: str) -> None:
        """Process COMMIT_ACK, and keep its token."""

    @abstractmethod
    def commit(self, session: aitp.ResponderSession, commit: str) -> str:
        """Process COMMIT, keep its token, and return COMMIT_ACK."""

    @abstractmethod
    def verify(self, token: str, grant: str, issuer_url: str) -> aitp.TctIdentity:
        """Check a token as its holder."""

    @abstractmethod
    def serve_resource(self, request: Message) -> Message:
        """Answer only the presenter of a token of ours that grants READ."""

    @abstractmethod
    def delegate(self, command: Command) -> Result:
        """Pass some of the held token's grants to an AID."""

    @abstractmethod
    def honour(self, command: Command) -> Result:
        """Verify a delegation of a token of ours, and issue the delegatee's."""

    def issuer_keys(self) -> aitp.JwksProvider | None:
        if not self.issuer:
            return None
        discovery = json.loads(self.client.get(self.issuer + "/.well-known/openid-configuration"))
        key_set = json.loads(self.client.get(discovery["jwks_uri"]))
        return aitp.JwksProvider({self.issuer: key_set["keys"]})

    def minter(self, audience: str) -> Callable[[str], str] | None:
        if not self.issuer:
            return None
        endpoint = self.issuer + "/token"
        claims = {
            "sub": self.config["subject"],
            "aud": audience,
            "cnf": {"jkt": aitp.compute_aid_jkt(self.sdk.aid)},
        }

        def mint(nonce: str) -> str:
            request = Message(json.dumps({**claims, "nonce": nonce}))
            return succeeded(self.client.send(endpoint, request)).body

        return mint

    def shake(self, command: Command) -> Result:
        """Initiate a handshake with the agent at a URL."""
        document = self.client.get(command["url"] + MANIFEST_PATH)
        aitp.verify_manifest_json(document)
        peer = json.loads(document)["manifest"]
        session, endpoint = self.initiator(), peer["handshake_endpoint"]
        hello = session.build_hello(document, command["grants"], self.minter(peer["aid"]))
        ack = succeeded(self.client.send(endpoint, Message(hello)))
        session_id = ack.headers[SESSION_HEADER]
        commit = session.process_hello_ack(ack.body, session_id)
        request = Message(commit, {SESSION_HEADER: session_id})
        ack = succeeded(self.client.send(urljoin(endpoint, "commit"), request))
        self.finish(session, ack.body, document)
        return {}

    def serve_hello(self, request: Message) -> Message:
        session = self.responder()
        sender = json.loads(request.body)["sender"]["agent_id"]
        ack, session_id = session.process_hello(request.body, self.minter(sender))
        self.sessions[session_id] = session
        return Message(ack, {SESSION_HEADER: session_id})

    def serve_commit(self, request: Message) -> Message:
        session = self.sessions.pop(request.headers[SESSION_HEADER])
        return Message(self.commit(session, request.body))

    def check(self, command: Command) -> Result:
        """Verify a token, by default the held one, from the agent at a URL."""
        token = command.get("artefact", self.token)
        seen = self.verify(token, command["grants"][0], command["url"])
        return {"aid": seen.peer_aid, "jti": seen.jti, "grants": seen.grants, "artefact": token}

    def actions(self) -> list[Action]:
        return [self.shake, self.check, self.delegate, self.honour]

    def routes(self) -> dict[str, Route]:
        return {
            MANIFEST_PATH: lambda _: Message(self.manifest),
            HELLO_PATH: self.serve_hello,
            urljoin(HELLO_PATH, "commit"): self.serve_commit,
            "/resource": self.serve_resource,
            **{f"/do/{action.__name__}": as_route(action) for action in self.actions()},
        }


def as_route(action: Action) -> Route:
    return lambda request: Message(json.dumps(action(json.loads(request.body))))


def run(make: Callable[[Config, str], Agent]) -> None:
    """Serve the agent whose Config is the first line of standard input."""
    config: Config = json.loads(sys.stdin.readline())
    serve(lambda url: make(config, url).routes())
