"""Several real daemons that share a topology, and a relay that spoils the way to one of them."""

import itertools
import os
import signal
import socket
import threading
import time
from contextlib import ExitStack, suppress

from tests.support.node import PATIENCE, Node, crowd, until

SECRET = "a secret that only the tests' nodes know"
PATIENT = 'timeout = "20s"'
"""For tests that are not about failures: on a busy machine a healthy peer can be silent for a while."""

_ports = itertools.count(os.getpid() * 211)


def reserved_port():
    """A free port below those that the kernel hands out, so that it is still free when a daemon wants it."""
    while True:
        port = 10_000 + next(_ports) % 20_000
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class Relay:
    """Passes connections on to a port. `spoil(data, sent_so_far)` may delay, change or (None) cut replies."""

    def __init__(self, port):
        self.spoil = None
        self.heard = bytearray()
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def cut_after(self, size, once=None):
        """`once` is an event to wait for: a cut that comes with the first bytes takes those with it."""

        def cut(data, sent):
            if sent <= size:
                return data
            if once:
                once.wait(PATIENCE)
            return None

        self.spoil = cut

    def hang_after(self, size):
        def hang(data, sent):
            self.spoil = swallow if sent > size else self.spoil
            return data

        def swallow(data, sent):
            return b""

        self.spoil = hang

    def throttle(self, bytes_per_second):
        self.spoil = lambda data, sent: time.sleep(len(data) / bytes_per_second) or data

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replied = [0]
            asking = threading.Thread(target=self._requests, args=(near, far, replied), daemon=True)
            asking.start()
            with suppress(OSError):
                while data := far.recv(16384):
                    self.heard += data[:2048]
                    if (passed := self.spoil(data, replied[0]) if self.spoil else data) is None:
                        break
                    near.sendall(passed)
                    replied[0] += len(data)
            with suppress(OSError):
                near.shutdown(socket.SHUT_RDWR)
            asking.join()

    def _requests(self, near, far, replied):
        with suppress(OSError):
            while data := near.recv(16384):
                self.heard += data
                replied[0] = 0
                far.sendall(data)
            far.shutdown(socket.SHUT_RDWR)


class Mesh:
    """As a context manager it starts its nodes, which are its attributes, and waits for them to meet."""

    def __init__(
        self,
        folder,
        origin_url,
        names="abc",
        cluster=PATIENT,
        config="",
        links="",
        keys=None,
        relayed="",
        url=None,
    ):
        """`cluster` and `config` are TOML, or dicts of it by node. `keys` has more topology keys by node."""
        self.folder = folder
        self.ports = {name: reserved_port() for name in names}
        self.relays = {name: Relay(self.ports[name]) for name in relayed}
        self._links, self._keys, self._url = links, keys or {}, url or "http://127.0.0.1"
        self._stack = ExitStack()
        self.nodes = {}
        for name, port in self.ports.items():
            own = [text.get(name, "") if isinstance(text, dict) else text for text in (config, cluster)]
            text = f'name = "{name}"\n{own[0]}\n[cluster]\ntopology = "topology.toml"\n'
            text += f'secret_file = "cluster.secret"\nlisten = {port}\n{own[1]}'
            self.nodes[name] = Node(folder / name, origin_url, text)
            (folder / name / "cluster.secret").write_text(SECRET + "\n")
        self.write_topology(names)

    def __getattr__(self, name):
        return self.nodes[name]

    def __iter__(self):
        return iter(self.nodes.values())

    def __enter__(self):
        self.start()
        with ExitStack() as undo:
            undo.push(self)
            self.wait_until_friends()
            undo.pop_all()
        return self

    def __exit__(self, *error):
        if error[0] is None:
            with self._stack, crowd(*(node.stop for node in self)) as stopping:  # all at once is quicker
                for stopped in stopping:
                    stopped.result()
        return self._stack.__exit__(*error)

    def start(self):
        for relay in self.relays.values():
            self._stack.callback(relay.close)
        for node in self:
            node.launch()
            self._stack.push(node)
        try:
            for node in self:
                node.wait_until_ready()
        except BaseException as error:
            self._stack.__exit__(type(error), error, None)
            raise

    def write_topology(self, names, at=None):
        text = ""
        for name in names:
            port = self.relays[name].port if name in self.relays else self.ports[name]
            text += f'[[node]]\nname = "{name}"\nurl = "{self._url}:{port}"\n{self._keys.get(name, "")}\n'
        for name in at or self.nodes:
            (self.folder / name / "topology.toml").write_text(text + self._links)

    def wait_until_friends(self):
        for node in self:
            until(
                lambda node=node: all(p["health"] == "up" for p in peers_of(node).values()), "peers to be up"
            )

    def wait_until_known(self, *holders):
        """Until every running node's view of these nodes' digests is current."""
        for holder in holders:
            self.nodes[holder].wait_until_idle()
        for holder, (name, node) in itertools.product(holders, self.nodes.items()):
            if name != holder and node.process and holder in peers_of(node):
                until(lambda a=node, b=holder: self._is_current(a, b), f"{name} to hear from {holder}")

    def _is_current(self, node, holder):
        own = self.nodes[holder].status()["cluster"]["digest"]
        return own is not None and peers_of(node)[holder]["digest"] == own


def peers_of(node):
    return {peer["name"]: peer for peer in node.status()["cluster"]["peers"]}


def wait_for_health(node, peer, health):
    until(lambda: peers_of(node)[peer]["health"] == health, f"{peer} to be {health}")


def reload(node):
    """Returns what the node said of it."""
    said = len(node.log)
    node.process.send_signal(signal.SIGHUP)
    return node.wait_for_log(r"(not )?reloaded.*", said)[0]
