"""An origin that a test controls: files with validators and ranges, and handlers for everything else."""

import hashlib
import random
import re
import socket
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

PATIENCE = 30
TYPES = {
    ".m3u8": "application/vnd.apple.mpegurl",
    ".mpd": "application/dash+xml",
    ".ts": "video/mp2t",
    ".m4s": "video/iso.segment",
    ".mp4": "video/mp4",
}


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


class Gate:
    """A place where the origin stops until the test lets it go on."""

    def __init__(self):
        self._reached, self._opened = threading.Event(), threading.Event()

    def hold(self):
        self._reached.set()
        self._opened.wait(PATIENCE)

    def wait_until_reached(self):
        assert self._reached.wait(PATIENCE), "the origin was never asked"

    def open(self):
        self._opened.set()


@dataclass
class Seen:
    method: str
    target: str
    headers: Message

    @property
    def path(self):
        return self.target.partition("?")[0]


class Call(BaseHTTPRequestHandler):
    """One request at the origin. Handlers answer through its methods."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def start(self, status=200, headers=None, length=None):
        """Send a head. Without a length the body is chunked."""
        self.send_response_only(status)
        for name, value in headers.items() if isinstance(headers, dict) else headers or ():
            self.send_header(name, value)
        self.chunked = length is None
        self.send_header(*(("Transfer-Encoding", "chunked") if self.chunked else ("Content-Length", length)))
        self.end_headers()

    def write(self, data):
        """An empty chunk ends a chunked body."""
        if self.command != "HEAD":
            self.wfile.write(b"%x\r\n%b\r\n" % (len(data), data) if self.chunked else data)

    def reply(self, body=b"", status=200, headers=None):
        self.start(status, headers, len(body))
        self.write(body)

    def hang_up(self, reset=False):
        self.close_connection = True
        if reset:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.rfile.close()
            self.connection.close()

    def file(self, body, headers=None, *, ranges=True, etag=True, gate=None, gate_at=0):
        """Answer as a web server does for a static file. With a gate, stop after `gate_at` bytes."""
        sent = {"Content-Type": TYPES.get(Path(self.seen.path).suffix, "application/octet-stream")}
        if etag:
            sent["ETag"] = f'"{hashlib.md5(body[:4096] + body[-4096:]).hexdigest()}-{len(body)}"'
        if ranges:
            sent["Accept-Ranges"] = "bytes"
        sent |= headers or {}
        if "ETag" in sent and self.headers.get("If-None-Match") == sent["ETag"]:
            return self.reply(status=304, headers=sent)
        status, length = 200, len(body)
        if ranges and (wanted := re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))):
            start = int(wanted[1]) if wanted[1] else max(length - int(wanted[2]), 0)
            stop = min(int(wanted[2]) + 1, length) if wanted[1] and wanted[2] else length
            if start >= length:
                return self.reply(status=416, headers={"Content-Range": f"bytes */{length}"})
            status, body = 206, memoryview(body)[start:stop]
            sent["Content-Range"] = f"bytes {start}-{stop - 1}/{length}"
        self.start(status, sent, len(body))
        self.write(body[:gate_at])
        if gate:
            gate.hold()
        return self.write(body[gate_at:])

    def read_body(self):
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    def _answer(self):
        origin = self.server.origin
        self.seen = Seen(self.command, self.requestline.split()[1], self.headers)
        origin.requests.append(self.seen)
        self.body = self.read_body()
        origin.handler_for(self.seen.path)(self)

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self._answer
        raise AttributeError(name)

    def handle(self):
        with suppress(OSError, ValueError):  # the node hung up, or a handler did
            super().handle()

    def log_message(self, *arguments):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


class Origin:
    def __init__(self, tls=None, port=0):
        self.requests = []
        self._handlers, self._folders = {}, {}
        self._server = _Server(("127.0.0.1", port), Call)
        self._server.origin = self
        self.port = self._server.server_address[1]
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        self.handler_for = lambda path: Call.hang_up  # for connections that are still open

    def on(self, path, handler):
        self._handlers[path] = handler

    def put(self, path, body, headers=None, **manner):
        """Serve a file, and return its bytes. `manner` is for `Call.file`."""
        body = body.encode() if isinstance(body, str) else body
        self.on(path, lambda call: call.file(body, headers, **manner))
        return body

    def put_video(self, video, segments=8, size=20_000, manifest="index.m3u8"):
        """A playlist and its segments in the directory `video`. Returns the segments' paths."""
        entries = "".join(f"#EXTINF:2,\n{number}.ts\n" for number in range(segments))
        self.put(video + manifest, f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n{entries}#EXT-X-ENDLIST\n")
        for number in range(segments):
            self.put(f"{video}{number}.ts", noise(size, number))
        return [f"{video}{number}.ts" for number in range(segments)]

    def mount(self, prefix, folder, headers=None):
        self._folders[prefix] = (Path(folder), headers)

    def seen(self, prefix):
        """The requests so far whose paths begin with this."""
        return [request for request in self.requests if request.path.startswith(prefix)]

    def handler_for(self, path):
        if path in self._handlers:
            return self._handlers[path]
        for prefix, (folder, headers) in self._folders.items():
            if path.startswith(prefix) and (file := folder / path.removeprefix(prefix)).is_file():
                return lambda call, file=file, headers=headers: call.file(file.read_bytes(), headers)
        return lambda call: call.reply(b"not found", 404)
