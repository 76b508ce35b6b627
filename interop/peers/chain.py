"""Signs a delegation chain with aitp-verifier's JWS encoder and chain hash.

Usage: chain.py VOUCHER, with a JSON list of hops on standard input.
"""

import json
import sys
from typing import TypedDict

from aitp_verifier.aid import parse_aid
from aitp_verifier.crypto import PrivateKey
from aitp_verifier.delegation import compute_chain_hash
from aitp_verifier.jwk import thumbprint
from aitp_verifier.jws import encode_jws, parse_compact


class Hop(TypedDict):
    seed: str
    suite: str
    iss: str
    sub: str
    jti: str
    scope: list[str]


def sign(hop: Hop, voucher: str, earlier: list[str]) -> str:
    source = parse_compact(voucher).claims
    basis = {"chain": earlier, "chain_hash": compute_chain_hash(earlier)} if earlier else {"voucher": voucher}
    claims = {
        "ver": source["ver"],
        "aud": source["iss"],
        "exp": source["exp"],
        "iss": hop["iss"],
        "sub": hop["sub"],
        "jti": hop["jti"],
        "scope": hop["scope"],
        "cnf": {"jkt": thumbprint(parse_aid(hop["sub"]))},
        **basis,
    }
    if hop["suite"] == "p256":
        key, alg = PrivateKey.p256_from_scalar(int(hop["seed"], 16)), "ES256"
    else:
        key, alg = PrivateKey.ed25519_from_seed(bytes.fromhex(hop["seed"])), "EdDSA"
    return encode_jws("aitp-delegation+jwt", claims, key, alg=alg)


if __name__ == "__main__":
    chain: list[str] = []
    for hop in json.loads(sys.stdin.readline()):
        chain.append(sign(hop, sys.argv[1], chain))
    print(chain[-1], flush=True)
