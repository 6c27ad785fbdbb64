"""What a server gets from its user's groups."""

from collections.abc import Collection

from simlab.hub.policy import runs
from simlab.hub.policy.capacity import cluster_groups
from simlab.hub.policy.choices import sizes_for
from simlab.hub.policy.folders import folder_size, shared_path
from simlab.hub.policy.spec import Grants, Mount, ServerRequest, ServerSpec
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import HOME, SHARED
from simlab.hub.workshops.extras import given_to
from simlab.runtime.group_folders import announce_groups
from simlab.runtime.limits import announce_larger_sizes
from simlab.runtime.run_config import RunConfig

# A server whose folder is over its limit still starts, so that files can be deleted. It may add this much.
CLEANUP_ALLOWANCE = 8 * 2**20
# A smaller server cannot spare the memory for packages that its user may never need.
_ROOM_FOR_READY_KERNEL = 10**9


def describe_server(settings: Settings, request: ServerRequest) -> ServerSpec:
    """This measures folders and lists runs, which can be slow: do not call it on the event loop."""
    home, groups, members = request.home, request.groups, request.project_members
    shared = {shared_path(settings, name): settings.group(name).shared_size for name in sorted(groups)}
    limits = {home: settings.sandbox.home_size} | shared
    used = {folder: folder_size(folder) for folder in limits}
    flags = {
        "--reset": request.reset,
        "--co-editing": members is not None,
        "--ready-kernel": settings.hub.ready_kernels and request.size.memory >= _ROOM_FOR_READY_KERNEL,
        "--ahead": request.ahead,
    }
    allowed = runs.readable_runs(settings, groups)
    readable = runs.present(settings, allowed)
    lacking = [run.name for run in allowed if run not in readable]
    offered = sizes_for(settings, groups)
    larger = {name: size.memory for name, size in offered.items() if size.memory > request.size.memory}
    return ServerSpec(
        image=request.image.tag,
        command=["python", "-I", "-m", "simlab.hub.singleuser", *(flag for flag in flags if flags[flag])],
        size=request.size,
        mounts=[
            Mount(home, HOME, writable=True),
            *(Mount(folder, f"{SHARED}/{folder.name}", writable=True) for folder in shared),
            *runs.data_mounts(settings, readable),
        ],
        environment={
            **runs.ENVIRONMENT,
            "SIMLAB_EXPLORE_URL": f"{settings.hub.address}/hub/explore",
            "SIMLAB_RUNS_AWAY": "/".join(lacking),
            **announce_larger_sizes(larger),
            **announce_groups(SHARED, _readers(settings, groups, readable)),
        },
        internet=_has_internet(settings, groups),
        clusters=[group for group in cluster_groups(settings) if group in groups],
        largest_file=CLEANUP_ALLOWANCE if used[home] > limits[home] else max(limits.values()),
        grants=Grants(
            sorted(_group_access(settings, groups, readable) | project_access(members)),
            {
                str(folder): used[folder] + CLEANUP_ALLOWANCE if used[folder] > limit else limit
                for folder, limit in limits.items()
            },
            lacking,
        ),
    )


def _readers(settings: Settings, groups: Collection[str], readable: list[RunConfig]) -> dict[str, list[str]]:
    """By each private run's path in the server: the folder names of those of these groups that may read it."""
    given = {group: runs.readable_runs(settings, [group]) for group in sorted(groups)}
    return {
        path: [shared_path(settings, group).name for group in given if run in given[group]]
        for run in readable
        if run.locks
        for path in (f"{runs.DATA}/{run.name}", *map(str, run.links))
    }


def group_access(settings: Settings, groups: Collection[str]) -> set[str]:
    """What these groups give now, in the form of `Grants.access`. Unavailable runs are included."""
    return _group_access(settings, groups, runs.readable_runs(settings, groups))


def project_access(members: Collection[str] | None) -> set[str]:
    """A member can leave code running in a project server, so it must stop when a member leaves the group."""
    return {f"this project for {name}" for name in members or ()}


def _group_access(settings: Settings, groups: Collection[str], readable: list[RunConfig]) -> set[str]:
    return {
        *(f"the group {name}" for name in groups),
        *(f"the run {run.name}" for run in readable),
        *(["the internet"] if _has_internet(settings, groups) else []),
    }


def _has_internet(settings: Settings, groups: Collection[str]) -> bool:
    return any(settings.group(name).internet for name in groups) or given_to(settings, groups).internet
