"""A TCP relay on loopback that imitates a slow or unreliable connection. It counts requests and bytes."""

import queue
import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

_REQUEST = re.compile(rb"(?:POST|GET) (/\S*) HTTP/1\.1\r\n")


class Line:
    """`delay` is added to each round trip, in seconds. `port` is the server's, on 127.0.0.1.

    `tamper(block, sent)` may change each block of a reply, given how much its connection has carried. A shorter
    result ends the connection.
    """

    def __init__(self, port: int, delay: float = 0.0) -> None:
        self._port, self._delay = port, delay
        self.tamper: Callable[[bytes, int], bytes] = lambda block, sent: block
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets: list[socket.socket] = []
        self.reset()
        threading.Thread(target=self._accept, daemon=True).start()

    def reset(self) -> None:
        self.requests: list[str] = []
        self.up = self.down = self.drops = 0

    def __enter__(self) -> "Line":
        return self

    def __exit__(self, *_: object) -> None:
        for each in (self._listener, *self._sockets):
            _hang_up(each)
            each.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for source, target in ((near, far), (far, near)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    on_the_way: queue.Queue[tuple[float, bytes]] = queue.Queue(256)
                    threading.Thread(target=self._take, args=(source, on_the_way), daemon=True).start()
                    ends = on_the_way, source, target, source is far
                    threading.Thread(target=self._give, args=ends, daemon=True).start()

    def _take(self, source: socket.socket, on_the_way: queue.Queue) -> None:
        with suppress(OSError):
            while block := source.recv(2**18):
                on_the_way.put((time.monotonic() + self._delay / 2, block))
        on_the_way.put((0, b""))

    def _give(
        self, on_the_way: queue.Queue, source: socket.socket, target: socket.socket, down: bool
    ) -> None:
        sent = 0
        with suppress(OSError):
            while True:
                due, block = on_the_way.get()
                if not block:
                    break
                time.sleep(max(due - time.monotonic(), 0))
                given = self.tamper(block, sent) if down else block
                if down:
                    self.down += len(given)
                else:
                    self.up += len(given)
                    self.requests += [path.decode() for path in _REQUEST.findall(block)]
                target.sendall(given)
                sent += len(given)
                if len(given) < len(block):
                    self.drops += 1
                    break
        _hang_up(source)
        _hang_up(target)


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
