"""Zip files of participants' work: the class's for the tutor, and their own to take home."""

import tarfile
import threading
import time
import zipfile
from dataclasses import dataclass, field
from typing import IO
from urllib.parse import quote

from simlab.errors import SimlabError
from simlab.hub.accounts.store import Account
from simlab.hub.backend import Backend
from simlab.hub.settings import Settings
from simlab.hub.spreadsheet import as_csv
from simlab.hub.workshops import files
from simlab.hub.workshops.dates import date_text
from simlab.hub.workshops.documents import render_document
from simlab.hub.workshops.sandbox import ProgramFailed
from simlab.hub.workshops.store import Workshop, Workshops
from simlab.hub.workshops.tutor import for_each, visible_folders


@dataclass
class Work:
    account: Account
    paths: list[str] = field(default_factory=list)
    last_saved: float = 0
    problem: str = ""


def zip_class(settings: Settings, backend: Backend, workshop: Workshop, target: IO[bytes]) -> list[Work]:
    """What each participant changed or made, and an overview as a page and as a table."""
    everyone, tops = (
        Workshops(settings.state).participants(workshop.name),
        visible_folders(settings, workshop.name),
    )
    works, writing = {account.name: Work(account) for account in everyone}, threading.Lock()
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:

        def gather(account: Account) -> None:
            work = works[account.name]

            def keep(entry: tarfile.TarInfo, content: IO[bytes]) -> None:
                with writing:
                    work.paths.append(files.add_to_zip(archive, files.folder_name(account), entry, content))
                work.last_saved = max(work.last_saved, min(entry.mtime, time.time()))

            files.fetch(settings, backend, account, tops[account.name], keep, changed_in=workshop.name)

        for account, outcome in for_each(everyone, gather):
            if isinstance(outcome, SimlabError):
                works[account.name].problem = str(outcome)
        _add_overview(archive, workshop, [*works.values()])
    return [*works.values()]


def zip_home(settings: Settings, backend: Backend, account: Account, target: IO[bytes]) -> None:
    folder = files.folder_name(account)
    with zipfile.ZipFile(target, "w") as archive:

        def keep(entry: tarfile.TarInfo, content: IO[bytes]) -> None:
            files.add_to_zip(archive, folder, entry, content)

        try:
            files.fetch(settings, backend, account, ".", keep)
        except ProgramFailed as error:
            archive.writestr("NOT-COMPLETE.txt", f"Some files are missing: {error}\n")


def take_home_until(settings: Settings, workshop: Workshop) -> float:
    return workshop.ends + 86400 * settings.workshops.take_home_days


def _add_overview(archive: zipfile.ZipFile, workshop: Workshop, works: list[Work]) -> None:
    page = render_document("overview.html", workshop=workshop, works=works, now=time.time(), quote=quote)
    archive.writestr("_overview.html", page)
    rows = [
        (
            work.account.name,
            work.account.full_name,
            len(work.paths),
            date_text(work.last_saved) if work.last_saved else "",
            work.problem,
        )
        for work in works
    ]
    headings = ("username", "name", "files changed", "last saved", "problem")
    archive.writestr("_overview.csv", "\ufeff" + as_csv([headings, *rows]))
