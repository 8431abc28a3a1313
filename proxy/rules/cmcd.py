"""Common Media Client Data (CTA-5004): what players say of themselves, in the query or in headers."""

from urllib.parse import unquote

from proxy.rules.headers import directives
from proxy.rules.request import Request


def next_object(request: Request) -> tuple[str, str | None] | None:
    """The reference in `nor`, and the Range header for `nrr`, if the player says what it wants next."""
    text = _data(request, "cmcd-request")
    if not text or ("nor=" not in text and "nrr=" not in text):
        return None
    data = directives(text)
    reference, byte_range = data.get("nor", ""), data.get("nrr")
    if reference.startswith("("):
        # Version 2 gives a list, ("a.m4s";r="0-99" "b.m4s"), and no longer encodes its members.
        first = reference.strip("()").split(" ")[0].split(";")
        reference = first[0].strip('"')
        byte_range = next((p[2:].strip('"') for p in first[1:] if p.startswith("r=")), None)
    else:
        reference = unquote(reference)
    return (reference, byte_range and f"bytes={byte_range}") if reference or byte_range else None


def was_starved(request: Request) -> bool:
    """Whether the player's buffer has run dry since its last request."""
    return directives(_data(request, "cmcd-status")).get("bs") in ("", "?1")


def _data(request: Request, header: str) -> str | None:
    for parameter in request.resource.unkeyed:
        if parameter.startswith("CMCD="):
            return unquote(parameter[5:])
    return request.fields.get(header)
