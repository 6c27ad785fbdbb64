"""Which of the sandbox's promises hold, by what `singleuser/probe.py` saw in a real one."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from simlab.hub.policy import runs
from simlab.hub.policy.findings import Finding
from simlab.hub.settings import Settings
from simlab.runtime.sizes import size_text


@dataclass(frozen=True)
class Advice:
    """The remedies that depend on the engine."""

    ignored: str
    cannot_save: str
    other_version: str
    processes: str = ""


def judge(
    settings: Settings, seen: Mapping[str, Any], network: list[Finding], advice: Advice
) -> list[Finding]:
    """Each backend cuts off the network in its own way, and so judges that itself."""
    return [
        *_rights(seen, advice),
        *_limits(settings, seen, advice),
        *network,
        *_files(settings, seen, advice),
        *_versions(seen, advice),
    ]


def _rights(seen: Mapping[str, Any], advice: Advice) -> list[Finding]:
    return [
        Finding(
            "Users' code is not root",
            seen["user"] != 0,
            f"Code that escaped from the container would run as root. {advice.ignored}",
            "root",
        ),
        Finding(
            "It has no capabilities",
            seen["capabilities"] == 0,
            f"Users' code could gain some of root's privileges. {advice.ignored}",
            "capabilities",
        ),
        Finding(
            "It cannot gain privileges",
            seen["no_new_privileges"],
            f"A setuid program could make users' code root. {advice.ignored}",
            "new-privileges",
        ),
        Finding(
            "The system's files are read-only",
            seen["system_read_only"],
            f"Users could fill the engine's disk. {advice.ignored}",
            "writable-system",
        ),
    ]


def _limits(settings: Settings, seen: Mapping[str, Any], advice: Advice) -> list[Finding]:
    size, sandbox = settings.default_size, settings.sandbox

    def within(key: str, limit: float) -> bool:
        # Sizes are rounded to whole pages.
        return seen[key] is not None and seen[key] <= limit * 1.01

    return [
        Finding(
            f"Memory is limited to {size_text(size.memory, binary=True)}",
            within("memory", size.memory),
            f"One user could use all of the memory. {advice.ignored}",
            "memory",
        ),
        Finding(
            "Swap is not used",
            seen["swap"] == 0 or (seen["swap"] is None and not seen["machine_has_swap"]),
            "One user could slow everyone down. Boot with swapaccount=1, or switch swap off",
            "swap",
        ),
        Finding(
            f"Processors are limited to {size.cpus:g}",
            within("cpu_quota", size.cpus * 100_000),
            f"One user could use all of the processors. {advice.ignored}",
            "cpu",
        ),
        Finding(
            f"Processes are limited to {sandbox.processes}",
            within("processes", sandbox.processes),
            f"A fork bomb would stop the machine. {advice.processes or advice.ignored}",
            "processes",
        ),
        Finding(
            f"/tmp is limited to {size_text(sandbox.tmp_size, binary=True)}",
            within("tmp", sandbox.tmp_size),
            f"One user could fill the disk or the memory that holds /tmp. {advice.ignored}",
            "tmp",
        ),
    ]


def _files(settings: Settings, seen: Mapping[str, Any], advice: Advice) -> list[Finding]:
    data = seen["data"]
    user = settings.owner[0]
    whole_runs = [path for path in data["unreadable"] if Path(path).parent == Path(runs.DATA)]
    on_host = {run.name: run.folder for run in runs.all_runs(settings)}
    unreadable = [str(on_host[Path(p).parts[2]].joinpath(*Path(p).parts[3:])) for p in data["unreadable"]]
    return [
        Finding(
            "The data is read-only, with all that is mounted below it",
            not data["writable"],
            f"Users could change {_some(data['writable'])}",
            "writable-data",
        ),
        Finding(
            "Users can read the data",
            not data["unreadable"],
            f"Users' servers run as user ID {user}, which may not read {_some(unreadable)}. "
            "Run `chmod -R o+rX` on it, if every account on this machine may read it. Otherwise run "
            "`chmod -R g+rX` on it, and add the ID of its Unix group to sandbox.data_group_ids",
            essential=bool(whole_runs),
        ),
        Finding(
            "Symbolic links in the data can be followed",
            not data["dangling"],
            f"These links point outside the mounted folders: {_some(data['dangling'])}. "
            "List the folders they point into as `links` under [runs.NAME]",
        ),
        Finding(
            "Users can save in their homes",
            seen["can_save"],
            f"User ID {user} cannot write to {settings.paths.homes}. {advice.cannot_save}",
            essential=True,
        ),
    ]


def _versions(seen: Mapping[str, Any], advice: Advice) -> list[Finding]:
    versions = seen["versions"]
    hub = metadata.version("jupyterhub")

    def major(package: str) -> int:
        return int((versions[package] or "-1").split(".")[0])

    return [
        Finding(
            f"Hub and image both have JupyterHub {hub}",
            versions["jupyterhub"] == hub,
            f"The image has {versions['jupyterhub']}: {advice.other_version}",
        ),
        Finding(
            "The image's widgets are compatible with its JupyterLab",
            major("ipywidgets") >= 8 and major("jupyterlab_widgets") >= 3 and major("anywidget") >= 0,
            f"Dashboards need ipywidgets 8, jupyterlab_widgets 3 and anywidget, but the image has {versions}",
        ),
    ]


def _some(paths: list[str]) -> str:
    return ", ".join(paths[:3]) + (f" and {len(paths) - 3} more" if len(paths) > 3 else "")
