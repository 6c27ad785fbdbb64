"""Passing bytes between two connections."""

import asyncio
import socket
from contextlib import suppress

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def splice(near: Connection, far: Connection) -> None:
    """Copies bytes in both directions until the far side closes, or either side breaks."""
    outward = asyncio.ensure_future(_copy(near[0], far[1]))
    try:
        await _copy(far[0], near[1])
    finally:
        outward.cancel()
        for _, writer in (near, far):
            if not writer.is_closing():
                writer.close()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while block := await reader.read(2**16):
            writer.write(block)
            await writer.drain()
    with suppress(OSError):
        if writer.can_write_eof():
            writer.write_eof()
        else:  # TLS cannot close one direction alone.
            writer.close()


async def forward(listener: socket.socket, path: str) -> None:
    """Offer a unix socket on a TCP listener, for programs that cannot use unix sockets."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await splice((reader, writer), await asyncio.open_unix_connection(path))
        except OSError:
            writer.close()

    await (await asyncio.start_server(serve, sock=listener)).serve_forever()
