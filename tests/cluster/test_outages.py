"""The hub's pod is killed or upgraded, a user's pod is deleted, and a node is lost."""

from simlab.hub.policy.folders import home_path
from tests.cluster.hubs import HUB, HUB_NODE, OTHER_NODE, call, kubectl, pods
from tests.containers.hubs import until
from tests.containers.signing_in import refused, run


def test_kernels_outlive_the_hubs_pod_an_upgrade_and_a_reload_and_idle_ones_stop(institute):
    busy = institute.kernel_on(OTHER_NODE, "busy", size="small")
    busy.run("answer = 42")
    institute.add_user("idle")
    institute.start_server("idle", size="small")

    [before] = pods("hub")
    kubectl("delete", "pod", before["metadata"]["name"], "--force", "--grace-period=0")
    until(lambda: [pod for pod in pods("hub") if pod["metadata"]["uid"] != before["metadata"]["uid"]])
    until(lambda: "is running at" in institute.output, 600)
    institute.connect()
    assert busy.run("answer") == "42"

    run(institute, "reload")
    institute.connect()
    assert busy.run("answer") == "42"
    assert "paused: true" in refused(institute, "down")

    busy.run("import os, time\nwhile not os.path.exists('go'): time.sleep(0.1)", wait=False)
    institute.use("[hub]\nidle_minutes = 0.1")
    until(lambda: not institute.server("idle"))
    assert "idle for 0.1 minutes" in institute.start_form("idle")
    institute.use()
    (home_path(institute.settings, "busy") / "go").touch()
    assert busy.run("answer") == "42"
    institute.stop_server("busy")
    assert not [
        pod for pod in pods("server") if pod["metadata"]["name"].startswith(("simlab-busy", "simlab-idle"))
    ]


def test_the_proxy_and_the_switchboard_come_back(institute):
    kernel = institute.new_kernel("patient", size="small")
    kernel.run("answer = 42")
    earlier = institute.restarts()
    kubectl("exec", HUB, "--container=proxy", "--", "sh", "-c", "kill $(cat /proc/1/task/1/children)")
    kubectl("exec", HUB, "--container=switchboard", "--", "sh", "-c", "kill 1")
    until(lambda: institute.restarts() > earlier)
    until(institute.answers)
    until(lambda: institute.ask("patient", "GET", "api/kernels").status_code == 200)
    assert kernel.run("answer") == "42"
    institute.stop_server("patient")


def test_a_server_for_which_no_node_has_room_is_refused_explained(institute):
    institute.add_user("late")
    kubectl("cordon", HUB_NODE.name, OTHER_NODE.name)
    try:
        said = (
            institute.api.post("users/late/server").text
            + institute.api.get("users/late/server/progress").text
        )
    finally:
        kubectl("uncordon", HUB_NODE.name, OTHER_NODE.name)
    assert "no room for a server" in said
    until(lambda: not [pod for pod in pods("server") if "late" in pod["metadata"]["name"]], 60)


def test_after_a_node_is_lost_its_users_start_elsewhere_and_find_their_files(institute):
    lucky = institute.kernel_on(HUB_NODE, "lucky", size="small")
    unlucky = institute.kernel_on(OTHER_NODE, "unlucky", size="small")
    lucky.run("answer = 42")
    unlucky.run("open('work.txt', 'w').write('kept')")
    OTHER_NODE.remove()
    try:
        assert lucky.run("answer") == "42"
        until(lambda: not institute.server("unlucky"), 400)
        assert "machine that it ran on" in institute.start_form("unlucky")
        institute.start_server("unlucky")
        assert institute.node_of("unlucky") == HUB_NODE.name
        assert institute.kernel("unlucky").run("open('work.txt').read()") == "'kept'"
        assert lucky.run("answer") == "42"
    finally:
        institute.replace_node(OTHER_NODE)
    for name in ("lucky", "unlucky"):
        institute.stop_server(name)


def test_the_hub_leaves_a_lost_node_and_kernels_elsewhere_go_on(institute):
    kernel = institute.kernel_on(HUB_NODE, "far", size="small")
    kernel.run("answer = 42")
    kubectl("cordon", HUB_NODE.name)
    try:
        institute.install(nodeSelector={})
        until(lambda: [pod["spec"].get("nodeName") for pod in pods("hub")] == [OTHER_NODE.name])
    finally:
        kubectl("uncordon", HUB_NODE.name)
    institute.wait()
    OTHER_NODE.remove()
    try:
        assert not institute.answers()
        until(institute.answers, 600)
        institute.connect()
        assert kernel.run("answer") == "42"
    finally:
        institute.replace_node(OTHER_NODE)
    institute.use()
    institute.stop_server("far")


def test_users_pods_go_with_the_chart_and_their_files_stay(institute):
    institute.new_kernel("lodger", size="small").run("open('work.txt', 'w').write('kept')")
    call("helm", "uninstall", "simlab")
    try:
        until(lambda: not kubectl("get", "pods", "--output=name"))
    finally:
        institute.use()
    assert not institute.server("lodger")
    institute.start_server("lodger", size="small")
    assert institute.kernel("lodger").run("open('work.txt').read()") == "'kept'"
    institute.stop_server("lodger")
