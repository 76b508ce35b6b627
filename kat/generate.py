"""Writes vectors.json from the RFCs, with no code in common with the Go module.

Run it with the cryptography package, 43 or later: python generate.py > vectors.json
"""

import base64
import hashlib
import json
from collections.abc import Mapping
from typing import Any

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, utils

# A JSON object. Its members are read back by name, whatever their depth.
Object = dict[str, Any]

NOW = 1711900000
P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
GRANTS = ["calendar.read", "calendrier.écrire"]


def b64(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def sha(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def jcs(value: Mapping[str, object]) -> bytes:
    """RFC 8785, for ASCII member names and small integers."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def uuid(n: int) -> str:
    return f"00000000-0000-4000-8000-{n:012}"


class Key:
    private: ed25519.Ed25519PrivateKey | ec.EllipticCurvePrivateKey

    def __init__(self, alg: str, seed: bytes) -> None:
        self.alg, self.seed = alg, seed
        if alg == "ed25519":
            self.private = ed25519.Ed25519PrivateKey.from_private_bytes(seed)
            self.public = b64(self.private.public_key().public_bytes_raw())
            self.aid, self.tag = "aid:pubkey:" + self.public, ""
            jwk = {"crv": "Ed25519", "kty": "OKP", "x": self.public}
        else:
            self.private = ec.derive_private_key(int.from_bytes(seed), ec.SECP256R1())
            point = self.private.public_key().public_numbers()
            self.public = b64(bytes([2 + point.y % 2]) + point.x.to_bytes(32))
            self.aid, self.tag = "aid:pubkey:p256:" + self.public, "p256."
            jwk = {"crv": "P-256", "kty": "EC", "x": b64(point.x.to_bytes(32)), "y": b64(point.y.to_bytes(32))}
        self.jkt = b64(sha(jcs(jwk)))

    def describe(self) -> dict[str, str]:
        return {"aid": self.aid, "alg": self.alg, "seed_hex": self.seed.hex()}

    def raw(self, message: bytes) -> bytes:
        if isinstance(self.private, ed25519.Ed25519PrivateKey):
            return self.private.sign(message)
        der = self.private.sign(message, ec.ECDSA(hashes.SHA256(), deterministic_signing=True))
        r, s = utils.decode_dss_signature(der)
        return r.to_bytes(32) + min(s, P256_ORDER - s).to_bytes(32)

    def sign(self, data: bytes) -> str:
        return self.tag + b64(self.raw(sha(data) if self.alg == "ed25519" else data))

    def signed(self, body: Object) -> Object:
        return body | {"signature": self.sign(jcs(body))}

    def jws(self, typ: str, claims: Object) -> str:
        header = {"alg": "EdDSA" if self.alg == "ed25519" else "ES256", "typ": f"aitp-{typ}+jwt"}
        text = b64(jcs(header)) + "." + b64(jcs(claims | {"ver": "aitp/0.3", "iss": self.aid}))
        return text + "." + b64(self.raw(text.encode()))


def possession(name: str, key: Key) -> Object:
    challenge = bytes(range(16))
    return {
        "id": name,
        "key": key.describe(),
        "challenge": b64(challenge),
        "signature": key.sign(challenge),
        "signature_over_text_MUST_NOT_verify": key.sign(b64(challenge).encode()),
    }


def exchange(rev: str, *algs: str) -> Object:
    """A handshake from a to b, then a's delegation to c, and b's revocation."""
    a, b, c = (Key(alg, bytes([n + 0xA1]) * 32) for n, alg in enumerate(algs))
    nonce = {a: b"initiator nonce.", b: b"responder nonce."}
    old, expires = rev == "aitp/0.1", NOW + 3600

    def hint(key: Key) -> Object:
        return {"type": "pinned_key", "subject": "agent", "public_key": key.public}

    def manifest(key: Key) -> Object:
        challenge = sha(key.aid.encode())[:16]
        return key.signed({
            "version": rev, "aid": key.aid, "identity_hint": hint(key),
            "handshake_endpoint": "https://agent.example/aitp/handshake",
            "accepted_trust_anchors": [], "accepted_identity_types": ["pinned_key"], "offered_capabilities": GRANTS,
            "proof_of_possession": {"challenge": b64(challenge), "signature": key.sign(challenge)},
            "published_at": NOW, "expires_at": NOW + 86400,
        })  # fmt: skip

    def envelope(key: Key, n: int, typ: str, payload: Object) -> Object:
        body: Object = {"version": rev, "message_type": typ, "message_id": uuid(n), "timestamp": NOW}
        body |= {"sender": {"agent_id": key.aid}, "payload": payload}
        piped = f"{uuid(n)}|{NOW}|{key.aid}|{sha(jcs(payload)).hex()}".encode()
        return body | {"signature": key.sign(piped if old else b"aitp-envelope-v2\0" + jcs(body))}

    def introduce(key: Key, peer: Key, n: int, typ: str, **echo: str) -> Object:
        fields = [text.encode() for text in ("aitp-pinned-key-v1", key.aid, peer.aid, uuid(n))]
        proof = key.sign(b"\0".join([*fields, NOW.to_bytes(8) if old else b"%d" % NOW, nonce[key]]))
        payload = {"identity": hint(key) | {"proof": proof}, "manifest": manifest(key), "requested_grants": GRANTS}
        return envelope(key, n, typ, payload | {"pop_nonce": b64(nonce[key])} | echo)

    def commit(key: Key, peer: Key, n: int, typ: str) -> Object:
        jti = uuid(100 + n)
        payload: Object = {"pop_signature": key.sign(nonce[peer]), "pop_nonce_echo": b64(nonce[peer])}
        if old:
            token: Object = {"version": rev, "jti": jti, "issuer": key.aid, "subject": peer.aid, "audience": peer.aid}
            token |= {"issued_at": NOW, "expires_at": expires, "grants": GRANTS, "binding": {"cnf": peer.public}}
            payload["tct_for_peer"] = {"tct": key.signed(token)}
        else:
            claims = {"sub": peer.aid, "iat": NOW, "exp": expires, "grants": GRANTS}
            payload["tct"] = key.jws("tct", claims | {"jti": jti, "aud": peer.aid, "cnf": {"jkt": peer.jkt}})
            payload["grant_voucher"] = key.jws("grant", claims | {"src_jti": jti})
        return envelope(key, n, typ, payload)

    commit_ack = commit(b, a, 4, "mutual_commit_ack")
    held = commit_ack["payload"]
    delegation: Object | str
    if old:
        source = held["tct_for_peer"]["tct"]
        proof = {name: source[name] for name in ("issuer", "subject", "issued_at", "expires_at", "signature")}
        body: Object = {"delegator": b.aid, "audience": b.aid, "issued_by": a.aid, "delegatee": c.aid, "cnf": c.public}
        body |= {"grant_proof": proof | {"capabilities": GRANTS, "source_tct_jti": uuid(104)}}
        delegation = {"delegation": a.signed(body | {"scope": GRANTS[:1], "expires_at": NOW + 600})}
    else:
        claims = {"sub": c.aid, "aud": b.aid, "scope": GRANTS[:1], "exp": NOW + 600, "cnf": {"jkt": c.jkt}}
        delegation = a.jws("delegation", claims | {"voucher": held["grant_voucher"]})
    revoked: Object = {"version": rev, "issuer": b.aid, "published_at": NOW, "expires_at": NOW + 600}
    revoked["entries"] = [{"jti": uuid(104), "revoked_at": NOW}]
    artefacts: dict[str, Object | str] = {
        "initiator_manifest": {"manifest": manifest(a)},
        "responder_manifest": {"manifest": manifest(b)},
        "hello": introduce(a, b, 1, "mutual_hello"),
        "hello_ack": introduce(b, a, 2, "mutual_hello_ack", pop_nonce_echo=b64(nonce[a])),
        "commit": commit(a, b, 3, "mutual_commit"),
        "commit_ack": commit_ack,
        "token_held_by_initiator": held["tct_for_peer" if old else "tct"],
        "delegation_to_delegatee": delegation,
        "responder_revocation_list": {"revocation_list": revoked, "signature": b.sign(jcs(revoked))},
    }
    parties = {"initiator": a.describe(), "responder": b.describe(), "delegatee": c.describe()}
    texts = {name: value if isinstance(value, str) else jcs(value).decode() for name, value in artefacts.items()}
    return {"revision": rev, "now": NOW, "parties": parties} | texts


vectors = {
    "$comment": "Written by generate.py. "
    "The two possession vectors, less their negatives, are the AITP specification's.",
    "possession": [
        possession("kat-manifest-pop-001", Key("ed25519", bytes(32))),
        possession("kat-manifest-pop-002-p256", Key("p256", b"\x05" * 32)),
    ],
    "exchanges": {
        "0.1-ed25519": exchange("aitp/0.1", "ed25519", "ed25519", "ed25519"),
        "0.3-ed25519": exchange("aitp/0.3", "ed25519", "ed25519", "ed25519"),
        "0.3-p256": exchange("aitp/0.3", "p256", "p256", "p256"),
        "0.3-ed25519-with-p256": exchange("aitp/0.3", "ed25519", "p256", "ed25519"),
    },
}
print(json.dumps(vectors, indent=2))
