"""Proving knowledge of the cluster's secret without sending it.

A request's proof is an HMAC over who asks whom for what, and when. A reply's proof covers the request's, so
it cannot be used again. A request that is replayed within the allowed skew gets what it got the first time,
which whoever recorded it has seen already.
"""

import base64
import binascii
import hashlib
import hmac
import os
from enum import StrEnum

import msgspec

HEADER = "reelmesh-proof"
MAX_SKEW = 600


class Rejection(StrEnum):
    SECRET = "wrong-secret"
    CLOCK = "wrong-clock"
    NAME = "wrong-name"


class Rejected(Exception):
    def __init__(self, why: Rejection) -> None:
        super().__init__(why)
        self.why = why


class Voucher(msgspec.Struct, frozen=True, array_like=True):
    sender: str
    receiver: str
    path: str
    time: float
    nonce: bytes
    body_hash: bytes

    def is_for(self, body: bytes) -> bool:
        return hashlib.sha256(body).digest() == self.body_hash


def prove_request(secret: bytes, sender: str, receiver: str, path: str, body: bytes, now: float) -> str:
    voucher = Voucher(sender, receiver, path, now, os.urandom(12), hashlib.sha256(body).digest())
    text = base64.b64encode(msgspec.msgpack.encode(voucher)).decode()
    return f"{text}.{_mac(secret, b'request', text.encode())}"


def check_request(secret: bytes, proof: str, receiver: str, path: str, now: float) -> Voucher:
    """Raises Rejected. The caller checks the body, which need not be read for a stranger."""
    text, _, mac = proof.partition(".")
    if not hmac.compare_digest(mac.encode(), _mac(secret, b"request", text.encode()).encode()):
        raise Rejected(Rejection.SECRET)
    try:
        voucher = msgspec.msgpack.decode(base64.b64decode(text), type=Voucher)
    except (binascii.Error, msgspec.DecodeError):
        raise Rejected(Rejection.SECRET) from None
    if (voucher.receiver, voucher.path) != (receiver, path):
        raise Rejected(Rejection.NAME)
    if not abs(now - voucher.time) <= MAX_SKEW:
        raise Rejected(Rejection.CLOCK)
    return voucher


def prove_reply(secret: bytes, request_proof: str, message: bytes) -> str:
    return _mac(secret, b"reply", request_proof.encode(), message)


def is_reply_proved(secret: bytes, request_proof: str, message: bytes, proof: str) -> bool:
    expected = prove_reply(secret, request_proof, message)
    return hmac.compare_digest(proof.encode(errors="replace"), expected.encode())


def _mac(secret: bytes, *parts: bytes) -> str:
    return hmac.new(secret, b"\0".join(parts), hashlib.sha256).hexdigest()
