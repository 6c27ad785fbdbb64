"""A Dask client that closes if it fails to start."""

from typing import Any

import distributed


class Client(distributed.Client):
    def start(self, **options: Any) -> None:
        # Dask makes a client the default before it connects. Left open after an interrupt or an error, it would
        # make every later compute() wait for ever.
        try:
            super().start(**options)
        except BaseException:
            self.close()
            raise
