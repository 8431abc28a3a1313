"""Loading certificates, with errors that name the file."""

import ssl
from pathlib import Path

from planner.model.files import InputError


def server_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    """Without a key file, the key is looked for beside the certificate, in the same file."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.set_alpn_protocols(["http/1.1"])
    for path in filter(None, (certificate, key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
    try:
        # With no password given, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            raise InputError(f"{key or certificate}: not the key of {certificate}") from None
        files = f"{certificate} and {key}" if key else certificate
        raise InputError(f"{files}: expected a PEM certificate and an unencrypted PEM key") from None
    return context


def client_context(ca_file: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{ca_file}: holds no PEM certificate") from None
    except OSError as error:
        raise InputError(f"{ca_file}: {error.strerror}") from None


class Reloadable:
    """A listener keeps its first context for good, so each handshake is handed on to the latest."""

    def __init__(self, context: ssl.SSLContext) -> None:
        self.context = self._latest = context
        context.sni_callback = self._hand_on

    def replace(self, context: ssl.SSLContext) -> None:
        self._latest = context

    def _hand_on(self, connection: ssl.SSLSocket | ssl.SSLObject, _name: str | None, _first: object) -> None:
        connection.context = self._latest
