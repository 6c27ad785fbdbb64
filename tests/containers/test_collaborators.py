import pytest

from simlab.hub.policy.folders import shared_path
from tests.containers.hubs import until
from tests.containers.kernels import CellFailed

# Every file that a container is given. The word is never typed whole, or IPython's history would hold it.
SEARCH = "!grep -Rls -D skip 'embar[g]oed' /data /index /shared ~ /run"


def test_a_private_run_and_a_groups_folder_are_for_members_while_they_are_members(institute):
    member = institute.new_kernel("member", ["agn"], size="large")
    member.run("!cp /data/Unreleased/output/file ~/shared/agn/draft")
    assert (shared_path(institute.settings, "agn") / "draft").read_text() == "embargoed"
    found = member.run(SEARCH).split()
    assert {"/data/Unreleased/output/file", "/index/Unreleased/entry", "/shared/agn/draft"} <= set(found)

    institute.leave_group("member", "agn")
    until(lambda: not institute.server("member"))
    form = institute.start_form("member")
    assert "Access to the group agn, the run Unreleased has ended" in form
    assert 'value="small"' in form and 'value="large"' not in form

    institute.start_server("member")
    outsider = institute.kernel("member")
    assert outsider.run(SEARCH) == ""
    assert outsider.run("import os; os.listdir('/data')") == "['Open']"
    with pytest.raises(CellFailed, match="FileNotFoundError"):
        outsider.run("open('/data/Open/peek')")
    assert not [source for source in institute.mounted("member") if "Unreleased" in source or "agn" in source]
    with institute.signed_in("member") as client:
        assert "project-agn" not in client.get("/hub/home").text
        assert client.get("/hub/spawn/project-agn").status_code in (403, 404)
    assert institute.memory_limit("member") == 2**30
    institute.stop_server("member")
    refusal = institute.api.post("users/member/server", json={"size": "large"})
    assert refusal.is_error and "size is not available" in refusal.text
