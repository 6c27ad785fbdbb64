"""The checks of the cluster and the chart's values that are made before any pod starts."""

import re

from simlab.hub.backends.kubernetes.api import api
from simlab.hub.backends.kubernetes.hub_pod import hub_pod
from simlab.hub.backends.kubernetes.manifest import DOOR_GROUP
from simlab.hub.errors import HubError
from simlab.hub.policy.findings import Finding
from simlab.hub.settings import Settings

# For sidecar containers.
OLDEST = (1, 29)
# Where the chart mounts the state's volume.
STATE = "/srv/simlab/state"


def check_cluster(settings: Settings) -> list[Finding]:
    version = api().version()
    try:
        hub_pod().locate(settings.data_folder.resolve())
    except HubError:
        # The folder may only hold the runs' own volumes. A run that has none is refused when it is mounted.
        mounts = hub_pod().container["volumeMounts"]
        has_data = any(each["mountPath"].startswith(f"{settings.data_folder}/") for each in mounts)
    else:
        has_data = True
    checks = {
        "Kubernetes is {}.{} or newer".format(*OLDEST): (
            tuple(map(int, re.findall(r"\d+", version)[:2])) >= OLDEST,
            f"Kubernetes {version} has no sidecar containers: upgrade it",
        ),
        "The state is on the chart's volume": (
            str(settings.state) == STATE,
            f'state: {settings.state} would be lost with the hub\'s pod. Set state = "state"',
        ),
        "The data is on a volume": (
            has_data,
            f"data: {settings.data_folder} is not on a volume. Add one to `volumes` in the chart's values",
        ),
        "The network sidecars have their own group ID": (
            settings.owner[1] != DOOR_GROUP,
            f"The firewall lets the group {DOOR_GROUP} use the network: choose another `user` in the chart's values",
        ),
    }
    return [Finding(claim, holds, advice, essential=True) for claim, (holds, advice) in checks.items()]
