"""The links of nginx's `secure_link` and `secure_link_md5`, checked as nginx checks them."""

import base64
import hashlib
import hmac
import posixpath
import re
from collections.abc import Mapping
from urllib.parse import unquote_to_bytes

from proxy.rules.request import Request
from proxy.rules.routes import Refusal

_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)
_KNOWN = re.compile(r"secret|secure_link_expires|uri|host|remote_addr|(?:arg|http|cookie)_\w+")


class SecureLinks:
    def __init__(self, link: str, md5: str, secret: bytes) -> None:
        """The first two are the directives' expressions. Raises ValueError if they cannot be used."""
        self._link, self._md5, self._secret = link, md5, secret
        in_link, in_md5 = ({(m[1] or m[2]).lower() for m in _VARIABLE.finditer(text)} for text in (link, md5))
        if unknown := sorted(name for name in in_link | in_md5 if not _KNOWN.fullmatch(name)):
            raise ValueError(f"${unknown[0]} is not one of the variables that can be used")
        if "secret" not in in_md5:
            raise ValueError("md5 must have $secret in the place of the secret")
        self.parameters = frozenset(name[4:] for name in in_link if name.startswith("arg_"))
        """Those that carry the proof. They differ for each viewer, so they are kept from the cache."""
        self.is_for_one_path = "uri" in in_md5

    def check(self, request: Request, now: float) -> int | None:
        """Returns when the link expires, if it does. Raises Refusal."""
        values = _variables(request)
        proof, comma, expires = _filled(self._link, values).partition(b",")
        is_timed = expires.isdigit() and len(expires) < 19 and int(expires) > 0
        signed = _filled(self._md5, {**values, "secret": self._secret, "secure_link_expires": expires})
        expected = base64.urlsafe_b64encode(hashlib.md5(signed).digest()).rstrip(b"=")
        if (comma and not is_timed) or not hmac.compare_digest(proof.rstrip(b"="), expected):
            raise Refusal(403, "this link is not valid")
        if is_timed and int(expires) < int(now):
            raise Refusal(410, "this link has expired")
        return int(expires) if is_timed else None


def _filled(expression: str, values: Mapping[str, bytes]) -> bytes:
    pieces = _VARIABLE.sub(lambda found: f"\0{(found[1] or found[2]).lower()}\0", expression).split("\0")
    return b"".join(
        values.get(piece, b"") if place % 2 else piece.encode() for place, piece in enumerate(pieces)
    )


def _variables(request: Request) -> dict[str, bytes]:
    resource = request.resource
    texts = {f"http_{name.replace('-', '_')}": value for name, value in request.fields.items()}
    for kind, pairs in (
        ("arg", resource.target.partition("?")[2].split("&")),
        ("cookie", request.fields.get("cookie", "").split(";")),
    ):
        for name, _, value in (pair.strip().partition("=") for pair in pairs):
            texts.setdefault(f"{kind}_{name.lower()}", value)
    texts |= {"host": resource.host, "remote_addr": request.viewer}
    path = unquote_to_bytes(resource.path)
    uri = b"/" + posixpath.normpath(path).strip(b"/")
    return {name: text.encode("latin-1") for name, text in texts.items()} | {
        "uri": uri + b"/" * (path.endswith(b"/") and uri != b"/")
    }
