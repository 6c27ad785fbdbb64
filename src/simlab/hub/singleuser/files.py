"""Downloads from a user's server."""

from pathlib import Path

from jupyter_core.paths import is_hidden
from jupyter_server.base.handlers import AuthenticatedFileHandler
from tornado import web


class LinkedFileHandler(AuthenticatedFileHandler):
    """Follows links out of the home, as the file browser does. ~/shared is such a link."""

    def validate_absolute_path(self, root: str, absolute_path: str) -> str:
        self.allowed_symlink_directory = "/"
        # Jupyter's own check for hidden files fails on a target outside the home, so judge the path as written.
        target = web.StaticFileHandler.validate_absolute_path(self, root, absolute_path)
        hidden = is_hidden(absolute_path, Path(root).absolute())
        if target is None or (hidden and not self.contents_manager.allow_hidden):
            raise web.HTTPError(404)
        return target
