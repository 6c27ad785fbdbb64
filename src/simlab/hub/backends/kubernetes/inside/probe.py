"""What `simlab doctor` runs in a pod. It connects only to the listeners that it is told of.

`probe listen` leaves a listener behind, and prints its port. `probe look QUESTION` prints what it sees, as JSON.
"""

import json
import os
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

from simlab.hub.singleuser.probe import look


def listen() -> None:
    dual = socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if dual else socket.AF_INET
    listener = socket.create_server(("", 0), family=family, dualstack_ipv6=dual)
    print(listener.getsockname()[1], flush=True)
    if not os.fork():
        os.closerange(0, 3)
        time.sleep(3600)


def _reaches(address: str, port: int) -> bool:
    try:
        with socket.create_connection((address, port), timeout=2):
            return True
    except OSError:
        return False


def _is_walled_in(address: str, port: int) -> bool:
    """Linux tells the sender of a datagram when the pod's own firewall stops it, and not when another does."""
    with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM) as sender:
        try:
            sender.sendto(b"simlab doctor", (address, port))
        except OSError as error:
            return isinstance(error, PermissionError)
    return False


def _most_processes(limit: int) -> int | None:
    """The limit is on the pod's control group, which a container cannot see. So it is tried, with threads."""
    done, threads = threading.Event(), []
    threading.stack_size(2**16)
    try:
        for _ in range(limit):
            (thread := threading.Thread(target=done.wait)).start()
            threads.append(thread)
    except RuntimeError:
        return len(threads)
    finally:
        done.set()
    return None


def look_around(question: dict[str, Any]) -> dict[str, Any]:
    own, group_kill = question["own_port"], Path("/sys/fs/cgroup/memory.oom.group")
    seen = look(own, own, question["runs"])
    return seen | {
        # Without this, a listener that had ended would look like working isolation.
        "listens": _reaches("127.0.0.1", own),
        "reaches_host": _reaches(*question["hub"]),
        "reaches_neighbour": _reaches(*question["neighbour"]),
        "walled_in": _is_walled_in(*question["datagrams"]),
        "secrets": [str(path) for path in Path("/run/secrets").rglob("token")],
        "kills_whole_container": group_kill.exists() and group_kill.read_text().strip() == "1",
        "processes": _most_processes(question["processes"]),
    }


if __name__ == "__main__":
    if sys.argv[1] == "listen":
        listen()
    else:
        print(json.dumps(look_around(json.loads(sys.argv[2]))))
