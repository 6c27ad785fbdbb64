"""Keeps an error of one TLS connection from breaking the others. Every process of a Dask cluster preloads this.

After a "broken pipe", Python 3.13 with OpenSSL 3.6 leaves that error in the thread's queue. The next connection
that waits for data then fails with it. Python 3.11 with OpenSSL 3.0 does not.
"""

import functools
import ssl
from contextlib import suppress


@functools.cache
def keep_apart() -> None:
    """Empty OpenSSL's error queue whenever tornado closes a TLS connection."""
    from tornado.iostream import SSLIOStream  # noqa: PLC0415 (optional)

    context, close = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), SSLIOStream.close_fd

    def close_fd(self: SSLIOStream) -> None:
        close(self)
        # Python has no call that only empties the queue, but this call does so as it fails.
        with suppress(ssl.SSLError):
            context.set_ciphers("no such cipher")

    SSLIOStream.close_fd = close_fd  # type: ignore[method-assign, assignment]


def dask_setup(_: object) -> None:
    """Dask calls this in each process that preloads this module."""
    keep_apart()


# For the commands `dask scheduler` and `dask worker`.
SCHEDULER_OPTIONS = (f"--preload={__name__}",)
WORKER_OPTIONS = (*SCHEDULER_OPTIONS, f"--preload-nanny={__name__}")
