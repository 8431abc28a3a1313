"""Signed URLs. One token opens a file, or a directory and so a whole stream, until it expires.

    reelmesh-token=<expires>.<length of the prefix>.<signature>

The signature is the HMAC-SHA256 of "<expires>\\n<prefix>", in URL-safe base64 without padding.
"""

import base64
import hmac
import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from proxy.rules.routes import Refusal, climbs_out

PARAMETER = "reelmesh-token"

_TOKEN = re.compile(r"([0-9]{1,12})\.([0-9]{1,5})\.([\w-]{43})", re.ASCII)


def make_token(key: bytes, prefix: str, expires: int) -> str:
    """A prefix that does not end in a slash opens that one path."""
    return f"{expires}.{len(prefix)}.{_signature(key, prefix, expires)}"


def check_token(keys: Sequence[bytes], token: str, path: str, now: float) -> None:
    """Raises Refusal unless one of the keys signed a token that opens this path now."""
    if not (parts := _TOKEN.fullmatch(token)):
        raise Refusal(403, "this link's token is malformed")
    expires, prefix, rest = int(parts[1]), path[: int(parts[2])], path[int(parts[2]) :]
    is_inside = not rest or (prefix.endswith("/") and not climbs_out(rest))
    if not (
        is_inside and any(hmac.compare_digest(parts[3], _signature(key, prefix, expires)) for key in keys)
    ):
        raise Refusal(403, "this link's token is not for this path")
    if now > expires:
        raise Refusal(403, "this link has expired")


def take_parameters(target: str, names: Collection[str]) -> tuple[str, dict[str, str]]:
    """A target without these query parameters, and the first value of each, still encoded."""
    path, _, query = target.partition("?")
    kept = []
    taken: dict[str, str] = {}
    for parameter in query.split("&"):
        name, _, value = parameter.partition("=")
        if name.lower() in names:
            taken.setdefault(name.lower(), value)
        elif parameter:
            kept.append(parameter)
    return (f"{path}?{'&'.join(kept)}" if kept else path, taken) if taken else (target, {})


@lru_cache(maxsize=16384)
def _signature(key: bytes, prefix: str, expires: int) -> str:
    mac = hmac.digest(key, f"{expires}\n{prefix}".encode(), "sha256")
    return base64.urlsafe_b64encode(mac).rstrip(b"=").decode()
