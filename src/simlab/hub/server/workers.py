"""Where a group's cluster is, seen from a container. Run as a program, it is that cluster's way in."""

import asyncio
from pathlib import Path

from simlab.hub.server.relay import splice

# A folder for each of the user's groups that has workers.
CLUSTERS = "/run/clusters"
SOCKET = "scheduler.sock"
CREDENTIALS = "credentials.pem"
SCHEDULER_PORT = 8786


async def _offer_scheduler(path: Path) -> None:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await splice((reader, writer), await asyncio.open_connection("127.0.0.1", SCHEDULER_PORT))
        except OSError:
            writer.close()

    await (await asyncio.start_unix_server(serve, path)).serve_forever()


if __name__ == "__main__":
    asyncio.run(_offer_scheduler(Path(SOCKET)))
