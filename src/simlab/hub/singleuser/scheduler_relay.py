"""A program that offers a group's Dask scheduler on a unix socket."""

import asyncio
from pathlib import Path

from simlab.runtime.cluster.paths import SCHEDULER_PORT, SOCKET
from simlab.runtime.relay import splice


async def _offer_scheduler(path: Path) -> None:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await splice((reader, writer), await asyncio.open_connection("127.0.0.1", SCHEDULER_PORT))
        except OSError:
            writer.close()

    await (await asyncio.start_unix_server(serve, path)).serve_forever()


if __name__ == "__main__":
    asyncio.run(_offer_scheduler(Path(SOCKET)))
