"""`reelmesh sign`."""

import sys
import time
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, urlsplit

import typer

from planner.model.files import InputError
from planner.model.units import parse_duration
from proxy.rules import signing
from proxy.rules.kinds import MANIFESTS, kind_of_path
from proxy.secrets import read_keys

_KEPT_IN_PATHS = "/%!$&'()*+,;=:@[]"


def sign(
    url: Annotated[str, typer.Argument(help="A URL or path at the edge.")],
    keys: Annotated[
        Path,
        typer.Option(envvar="REELMESH_SIGNING_KEYS", metavar="FILE", help="The origin's `signing_keys`."),
    ],
    lifetime: Annotated[str, typer.Option(metavar="DURATION", help="How long the link works.")] = "6h",
    prefix: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="What it opens; by default a manifest's directory, or else the one file."
        ),
    ] = None,
) -> None:
    """Print a signed link."""
    try:
        parts, expires = urlsplit(url), int(time.time() + parse_duration(lifetime))
    except ValueError as error:
        raise InputError(error) from None
    path = quote(parts.path, _KEPT_IN_PATHS)
    if not path.startswith("/"):
        raise InputError(f"{url!r} is neither a URL nor a path that begins with /")
    directory = path[: path.rfind("/") + 1]
    opens = (
        quote(prefix, _KEPT_IN_PATHS) if prefix else directory if kind_of_path(path) in MANIFESTS else path
    )
    if opens != path and not (opens.endswith("/") and path.startswith(opens)):
        raise InputError(f"--prefix {prefix}: give {path} or one of its directories, with the last slash")
    if opens == "/":
        print("This link opens everything at the origin.", file=sys.stderr)
    query = signing.take_parameters(f"?{parts.query}", {signing.PARAMETER})[0].removeprefix("?")
    token = f"{signing.PARAMETER}={signing.make_token(read_keys(keys)[0], opens, expires)}"
    print(parts._replace(path=path, query=f"{query}&{token}" if query else token).geturl())
