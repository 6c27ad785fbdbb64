"""Two corrections to how tornado reports a broken TLS connection. Every process of a Dask cluster preloads this."""

import functools
import ssl
from contextlib import suppress
from typing import Any


@functools.cache
def correct_tornado() -> None:
    _keep_errors_apart()
    _report_early_close()


def _keep_errors_apart() -> None:
    """Empty OpenSSL's error queue whenever tornado closes a TLS connection.

    After a "broken pipe", Python 3.13 with OpenSSL 3.6 leaves that error in the thread's queue. The next connection
    that waits for data then fails with it. Python 3.11 with OpenSSL 3.0 does not.
    """
    from tornado.iostream import SSLIOStream  # noqa: PLC0415 (optional)

    context, close = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), SSLIOStream.close_fd

    def close_fd(self: SSLIOStream) -> None:
        close(self)
        # Python has no call that only empties the queue, but this call does so as it fails.
        with suppress(ssl.SSLError):
            context.set_ciphers("no such cipher")

    SSLIOStream.close_fd = close_fd  # type: ignore[method-assign, assignment]


def _report_early_close() -> None:
    """Report a connection as closed if the other side closes it, or sends something, before the handshake.

    A relay closes like this when its far end is gone. Tornado raises a `ValueError`, but Dask tries again, or asks
    another worker, only after an `OSError`.
    """
    from tornado.iostream import IOStream, StreamClosedError  # noqa: PLC0415 (optional)

    start = IOStream.start_tls

    def start_tls(self: IOStream, *args: Any, **kwargs: Any) -> Any:
        try:
            return start(self, *args, **kwargs)
        except ValueError as error:
            if "not idle" not in str(error):
                raise
            self.close()
            raise StreamClosedError(self.error) from error

    IOStream.start_tls = start_tls  # type: ignore[method-assign]


def dask_setup(_: object) -> None:
    """Dask calls this in each process that preloads this module."""
    correct_tornado()


# For the commands `dask scheduler` and `dask worker`.
SCHEDULER_OPTIONS = (f"--preload={__name__}",)
WORKER_OPTIONS = (*SCHEDULER_OPTIONS, f"--preload-nanny={__name__}")
