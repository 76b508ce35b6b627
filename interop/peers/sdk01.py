"""An aitp/0.1 agent on aitp-sdk 0.2.0, which has no trust store or challenge."""

import json

import aitp
from agent import READ, TOKEN_HEADER, Agent, Command, ManifestClaims, Result, run
from web import Message


class Agent01(Agent):
    def build_manifest(self, claims: ManifestClaims) -> str:
        return self.sdk.build_manifest(**claims)

    def initiator(self) -> aitp.InitiatorSession:
        return self.sdk.new_session(self.issuer_keys(), self.anchors)

    def responder(self) -> aitp.ResponderSession:
        return self.sdk.new_responder(self.issuer_keys(), self.anchors)

    def finish(self, session: aitp.InitiatorSession, ack: str, peer_manifest: str) -> None:
        self.token = session.complete(ack)

    def commit(self, session: aitp.ResponderSession, commit: str) -> str:
        ack, self.token = session.process_commit(commit)
        return ack

    def verify(self, token: str, grant: str, issuer_url: str) -> aitp.TctIdentity:
        return self.sdk.verify_tct(token, grant)

    def serve_resource(self, request: Message) -> Message:
        seen = self.sdk.verify_tct(request.headers[TOKEN_HEADER], READ, self.config["pinned"][0])
        return Message(json.dumps(Result(jti=seen.jti, grants=seen.grants)))

    def delegate(self, command: Command) -> Result:
        to = command["aid"]
        key = to.rpartition(":")[2]
        return {"artefact": self.sdk.build_delegation(self.token, to, key, command["grants"], 600)}

    def honour(self, command: Command) -> Result:
        seen = aitp.verify_delegation(command["artefact"], self.sdk.aid)
        token = self.sdk.issue_tct_for_delegatee(seen, 300)
        return {"aid": seen.delegatee, "grants": seen.grants, "artefact": token}


if __name__ == "__main__":
    run(Agent01)
