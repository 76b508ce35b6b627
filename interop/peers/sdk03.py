"""An aitp/0.3 agent on aitp-sdk 0.23.0."""

import base64
import json

import aitp
from agent import MANIFEST_PATH, READ, TOKEN_HEADER, Action, Agent, Command, Config, ManifestClaims, Result, run
from web import Message, Route, succeeded

CHALLENGE_HEADER = "x-aitp-pop-challenge"
RESPONSE_HEADER = "x-aitp-pop-response"
LIST_KEY = "rfc-aitp-0008.revocation_list_uri"


def encode(text: str) -> str:
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


def decode(text: str) -> str:
    return base64.urlsafe_b64decode(text + "==").decode()


def payload(envelope: str, sender: str) -> str:
    """Verify an envelope, and return its payload as it was sent."""
    aitp.verify_envelope(envelope, sender)
    return json.dumps(json.loads(envelope)["payload"])


class Agent03(Agent):
    def __init__(self, config: Config, url: str) -> None:
        super().__init__(config, url)
        self.voucher = ""
        self.revoked: set[str] = set()
        self.challenges: dict[str, str] = {}  # by token

    def build_manifest(self, claims: ManifestClaims) -> str:
        return self.sdk.build_manifest(**claims, revocation_list_uri=self.url + aitp.REVOCATION_LIST_PATH)

    def initiator(self) -> aitp.InitiatorSession:
        return self.sdk.new_session(self.issuer_keys(), self.anchors, self.config["pinned"])

    def responder(self) -> aitp.ResponderSession:
        return self.sdk.new_responder(self.issuer_keys(), self.anchors, self.config["pinned"])

    def finish(self, session: aitp.InitiatorSession, ack: str, peer_manifest: str) -> None:
        self.keep(session.complete(ack, self.revoked_by(peer_manifest)))

    def commit(self, session: aitp.ResponderSession, commit: str) -> str:
        ack, completed = session.process_commit(commit, set())
        self.keep(completed)
        return ack

    def keep(self, completed: str) -> None:
        received = json.loads(completed)
        self.token, self.voucher = received["tct"], received.get("grant_voucher")

    def revoked_by(self, manifest: str) -> set[str]:
        """Fetch and verify the revocation list that a manifest names."""
        issuer = json.loads(manifest)["manifest"]
        document = self.client.get(issuer["extensions"][LIST_KEY])
        aitp.verify_revocation_list(document, issuer["aid"])
        return {entry["jti"] for entry in json.loads(document)["revocation_list"]["entries"]}

    def verify(self, token: str, grant: str, issuer_url: str) -> aitp.TctIdentity:
        revoked = self.revoked_by(self.client.get(issuer_url + MANIFEST_PATH))
        return self.sdk.verify_tct(token, grant, revoked_jtis=revoked)

    def serve_list(self, _: Message) -> Message:
        entries = [{"jti": jti, "reason": "superseded"} for jti in self.revoked]
        return Message(self.sdk.sign_revocation_list(entries))

    def revoke(self, command: Command) -> Result:
        self.revoked.add(command["jti"])
        return {}

    def serve_resource(self, request: Message) -> Message:
        token = request.headers[TOKEN_HEADER]
        if RESPONSE_HEADER not in request.headers:
            self.challenges[token] = self.sdk.new_pop_challenge(token)
            challenge = self.sdk.sign_envelope("pop_challenge", self.challenges[token])
            return Message(headers={CHALLENGE_HEADER: encode(challenge)}, status=401)
        response = payload(decode(request.headers[RESPONSE_HEADER]), self.config["pinned"][0])
        proof = self.challenges.pop(token), response
        seen = self.sdk.verify_tct(token, READ, revoked_jtis=self.revoked, pop=proof)
        return Message(json.dumps(Result(jti=seen.jti, grants=seen.grants)))

    def prove(self, refusal: Message, verifier: str) -> dict[str, str]:
        """Return the header that answers the challenge in a 401."""
        if CHALLENGE_HEADER not in refusal.headers:
            raise RuntimeError(f"HTTP {refusal.status} with no challenge: {refusal.body}")
        challenge = payload(decode(refusal.headers[CHALLENGE_HEADER]), verifier)
        response = self.sdk.sign_envelope("pop_response", self.sdk.sign_pop_response(challenge))
        return {RESPONSE_HEADER: encode(response)}

    def call(self, command: Command) -> Result:
        """Present the held token at a URL, and answer its issuer's challenge."""
        headers = {TOKEN_HEADER: self.token}
        refusal = self.client.send(command["url"], Message(headers=headers))
        headers |= self.prove(refusal, command["aid"])
        reply = succeeded(self.client.send(command["url"], Message(headers=headers)))
        caller = json.loads(reply.body)
        return {"aid": caller["aid"], "grants": caller["grants"]}

    def delegate(self, command: Command) -> Result:
        source = command.get("artefact", self.voucher)
        to, scope = command["aid"], command["grants"]
        return {"artefact": self.sdk.build_delegation(source, to, scope, 600)}

    def redeem(self, command: Command) -> Result:
        """Exchange a delegation for a token at a Go peer."""

        def send(headers: dict[str, str]) -> Message:
            body = self.sdk.sign_envelope("tct", json.dumps({"delegation": command["artefact"]}))
            url = command["url"] + "/aitp/delegation/redeem"
            return self.client.send(url, Message(body, headers))

        reply = succeeded(send(self.prove(send({}), command["aid"])))
        self.token = json.loads(payload(reply.body, command["aid"]))["tct"]
        return {}

    def honour(self, command: Command) -> Result:
        encoded, manifests = command["artefact"], command["manifests"]
        return self.issue(aitp.verify_delegation(encoded, self.sdk.aid, manifests, self.revoked))

    def honour_chain(self, command: Command) -> Result:
        seen = aitp.verify_delegation_multihop(
            command["artefact"], self.sdk.aid, command["manifests"], revoked_jtis=self.revoked
        )
        return self.issue(seen)

    def issue(self, seen: aitp.DelegationVerified) -> Result:
        token = json.loads(self.sdk.issue_tct_for_delegatee(seen, 300))["tct"]
        return {"aid": seen.delegatee, "grants": seen.grants, "artefact": token}

    def sign_bundle(self, command: Command) -> Result:
        builder = aitp.SessionBundleBuilder(self.sdk).session_id(command["jti"])
        for holder, token in command["tokens"].items():
            builder = builder.participant(holder, token)
        return {"artefact": builder.build()}

    def verify_bundle(self, command: Command) -> Result:
        """Verify a bundle from the coordinator at a URL, against its current list."""
        manifest = self.client.get(command["url"] + MANIFEST_PATH)
        revoked = self.revoked_by(manifest)
        outcome = aitp.verify_session_bundle(
            command["artefact"], self.sdk.aid, manifest, revocation_check=revoked.__contains__
        )
        return {"members": outcome["active_aids"]}

    def ask_renewal(self, _: Command) -> Result:
        return {"artefact": self.sdk.build_renewal_request(self.token)}

    def take_renewal(self, command: Command) -> Result:
        """Verify a reply's envelope and its token. This release has no call for the whole reply."""
        self.keep(payload(command["artefact"], command["aid"]))
        return self.check({"url": command["url"], "grants": command["grants"]})

    def renew(self, command: Command) -> Result:
        expires = json.loads(self.manifest)["manifest"]["expires_at"]
        reply = self.sdk.process_renewal_request(command["artefact"], expires, 600, self.revoked)
        return {"artefact": reply}

    def actions(self) -> list[Action]:
        core: list[Action] = [*super().actions(), self.revoke, self.call, self.redeem]
        bundles = [self.sign_bundle, self.verify_bundle]
        return [*core, *bundles, self.honour_chain, self.ask_renewal, self.take_renewal, self.renew]

    def routes(self) -> dict[str, Route]:
        return {**super().routes(), aitp.REVOCATION_LIST_PATH: self.serve_list}


if __name__ == "__main__":
    run(Agent03)
