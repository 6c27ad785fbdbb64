"""Internet access for the groups that have it: a web proxy that reaches public addresses only.

Containers have no network, so only this socket needs a filter. The host's firewall is not changed.
"""

import asyncio
import ipaddress
import logging
import socket
from collections.abc import Collection
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from simlab.runtime.relay import splice

WEB_PORTS = (80, 443)
MAX_CONNECTIONS = 256
# IPv6 ranges that carry an IPv4 address inside, which may be a private one.
_TRANSLATED = [ipaddress.ip_network(text) for text in ("::/96", "::ffff:0:0/96", "64:ff9b::/96", "2002::/16")]


class _Refused(Exception):
    def __init__(self, status: str, reason: str) -> None:
        self.reply = f"HTTP/1.1 {status}\r\nConnection: close\r\n\r\nsimlab: {reason}\n".encode()


def is_public(text: str) -> bool:
    address = ipaddress.ip_address(text.partition("%")[0])
    own = {found.address.partition("%")[0] for card in psutil.net_if_addrs().values() for found in card}
    return (
        address.is_global
        and not address.is_multicast
        and not getattr(address, "is_site_local", False)
        and str(address) not in own
        and not any(address in network for network in _TRANSLATED)
    )


class Gateway:
    def __init__(self, reachable: Collection[str], log: logging.Logger) -> None:
        self._reachable, self._log = reachable, log
        self._open = 0

    async def listen(self, path: Path) -> asyncio.Server:
        server = await asyncio.start_unix_server(self._serve, path)
        path.chmod(0o666)
        return server

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._open += 1
        try:
            if self._open > MAX_CONNECTIONS:
                raise _Refused("503 Busy", "too many internet connections are open")
            async with asyncio.timeout(30):
                host, port, request = _parse(await reader.readuntil(b"\r\n\r\n"))
                far_reader, far_writer = await self._connect(host, port)
            if request:
                far_writer.write(request)
            else:
                writer.write(b"HTTP/1.1 200 Connected\r\n\r\n")
            await splice((reader, writer), (far_reader, far_writer))
        except _Refused as refusal:
            writer.write(refusal.reply)
        except (OSError, EOFError, asyncio.LimitOverrunError):
            pass
        finally:
            self._open -= 1
            writer.close()

    async def _connect(self, host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        named = f"{host}:{port}" in self._reachable
        if not named and port not in WEB_PORTS:
            raise _Refused("403 Only web ports can be reached", "only ports 80 and 443 can be reached")
        try:
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise _Refused("502 Unknown host", "that host name is not known") from None
        addresses = [str(each[4][0]) for each in found]
        if not named and not all(map(is_public, addresses)):
            raise _Refused(
                "403 Only public addresses can be reached",
                "that address is private, or belongs to the hub's machine",
            )
        self._log.info("Gateway: connecting to %r, port %d", host, port)
        for address in addresses:
            try:
                # To the address that was checked: asking for the name again could give another.
                return await asyncio.wait_for(asyncio.open_connection(address, port), 10)
            except OSError:
                continue
        raise _Refused("502 No answer", "that host does not answer")


def _parse(head: bytes) -> tuple[str, int, bytes]:
    """Host, port, and what to send first: nothing for a tunnel."""
    try:
        line, *headers = head.decode("latin-1").removesuffix("\r\n\r\n").split("\r\n")
        method, target, version = line.split(" ")
        url = urlsplit(f"//{target}" if method == "CONNECT" else target)
        if not url.hostname or url.scheme not in ("", "http"):
            raise ValueError(target)
        if method == "CONNECT":
            return url.hostname, url.port or 443, b""
        path = url._replace(scheme="", netloc="", path=url.path or "/").geturl()
        kept = [each for each in headers if not each.lower().startswith(("connection:", "proxy-"))]
        # One request for each connection, since the next might be meant for another host.
        lines = [f"{method} {path} {version}", *kept, "Connection: close", "", ""]
        return url.hostname, url.port or 80, "\r\n".join(lines).encode("latin-1")
    except ValueError:
        raise _Refused("400 Bad request", "that is not a request to a web proxy") from None
