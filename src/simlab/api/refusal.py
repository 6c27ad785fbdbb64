"""The API's own reason not to answer."""

from simlab.errors import SimlabError


class Refusal(SimlabError):
    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}
