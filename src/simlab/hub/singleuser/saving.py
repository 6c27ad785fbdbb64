"""Saving from JupyterLab. On a full disk, Jupyter's own way empties the file that it was to replace."""

import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from jupyter_server.services.contents.largefilemanager import AsyncLargeFileManager
from tornado import web

from simlab.hub.disk import atomic_file, is_disk_full


class AtomicFileManager(AsyncLargeFileManager):
    @contextmanager
    def atomic_writing(self, os_path: str, text: bool = True, encoding: str = "utf-8") -> Iterator[IO[Any]]:
        path = Path(os.path.realpath(os_path))
        status = path.stat() if path.exists() else None
        # Replacing the file would bypass its permissions, or break its hard links.
        if status and not (
            status.st_nlink == 1 and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
        ):
            with super().atomic_writing(os_path, text=text, encoding=encoding) as file:
                yield file
            return
        with self.perm_to_403(os_path), atomic_file(path, status and stat.S_IMODE(status.st_mode)) as draft:
            content = io.StringIO(newline="\n") if text else draft
            yield content
            if isinstance(content, io.StringIO):
                draft.write(content.getvalue().encode(encoding))

    async def save(self, model: dict[str, Any], path: str = "") -> dict[str, Any]:
        try:
            return await super().save(model, path)
        except (web.HTTPError, OSError) as error:
            if not (is_disk_full(error) or is_disk_full(error.__cause__)):
                raise
        if model.get("chunk") not in (None, 1):
            # The earlier parts of an upload.
            Path(self.root_dir, path.strip("/")).unlink(missing_ok=True)
        raise web.HTTPError(
            507,
            "The hub's disk is full, so this file was not saved. Keep it open, or use File > Download. "
            "Delete files that you do not need, or tell the hub's admin, and then save again.",
        )

    async def create_checkpoint(self, path: str) -> dict[str, Any]:
        try:
            return await super().create_checkpoint(path)
        except OSError as error:
            if is_disk_full(error):
                # Reverting to half a copy would destroy the file.
                for checkpoint in await self.list_checkpoints(path):
                    await self.delete_checkpoint(checkpoint["id"], path)
            raise
