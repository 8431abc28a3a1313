"""How the owner starts a worker. The arguments are the descriptor of their channel, and the owner's pid."""

import signal
import socket
import sys

import uvloop

from proxy.processes import die_with
from proxy.workers.worker import work

die_with(int(sys.argv[2]))
for number in (signal.SIGINT, signal.SIGHUP):  # These are for the owner, which passes on what they mean.
    signal.signal(number, signal.SIG_IGN)
uvloop.run(work(socket.socket(fileno=int(sys.argv[1]))))
