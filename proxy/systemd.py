"""What systemd tells a service and wants to hear from it: sd_listen_fds(3) and sd_notify(3)."""

import contextlib
import os
import socket

_FIRST_PASSED = 3


def passed_sockets() -> list[tuple[str, socket.socket]]:
    """The listening sockets that a socket unit holds for us, each with its FileDescriptorName."""
    pid, count, names = (os.environ.pop(f"LISTEN_{name}", "") for name in ("PID", "FDS", "FDNAMES"))
    if pid != str(os.getpid()) or not count.isdigit():
        return []
    passed = []
    for number, name in enumerate([*names.split(":"), *[""] * int(count)][: int(count)]):
        os.set_inheritable(_FIRST_PASSED + number, False)
        passed.append((name, socket.socket(fileno=_FIRST_PASSED + number)))
    return passed


def notify(*assignments: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(
                "\n".join(assignments).encode(), "\0" + address[1:] if address[0] == "@" else address
            )


def watchdog_seconds() -> float | None:
    """How long systemd waits for a sign of life."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 1e6 if is_ours and microseconds.isdigit() and int(microseconds) else None


def logs_to_journal() -> bool:
    """The variable is inherited, so it counts only if it describes our own standard error."""
    with contextlib.suppress(OSError):
        status = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False
