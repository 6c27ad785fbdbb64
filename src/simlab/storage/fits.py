"""Opening a FITS file, so that one that is cut short or damaged is an error that names it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simlab.errors import DataError, SimlabError
from simlab.runtime.group_folders import in_group_folder


@contextmanager
def opened_fits(path: Path, what: str) -> Iterator[Any]:
    from astropy.io import fits

    in_group_folder(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message=".*(truncated|validating header|Missing padding)")
            with path.open("rb") as file, fits.open(file, memmap=False) as hdus:
                yield hdus
    except SimlabError:
        raise
    except PermissionError as error:
        raise DataError(f"{path} cannot be opened ({error.strerror}). Ask its owner.") from error
    except (OSError, KeyError, ValueError, TypeError, Warning, fits.VerifyError) as error:
        raise DataError(f"{path} is not a whole {what} ({error}). Download it again.") from error
