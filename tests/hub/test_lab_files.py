"""Downloads through the links in a home, from a real JupyterLab with the hub's options."""

import httpx
import pytest

from simlab.hub.singleuser.layout import LAB_OPTIONS
from tests.browser.lab import start_lab


@pytest.fixture(scope="module")
def download(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "shared/agn").mkdir(parents=True)
    for name in ("shared/agn/masses é.csv", "shared/agn/.hidden", "outside.txt"):
        (folder / name).write_text("1,2,3")
    with start_lab(folder, *LAB_OPTIONS) as lab:
        (lab.folder / "shared").symlink_to(folder / "shared")
        yield lambda path, token=lab.token, **headers: httpx.get(
            f"{lab.url}files/{path}",
            headers={"Authorization": f"token {token}", **headers},
            trust_env=False,
            timeout=120,
        )


def test_a_shared_file_is_served(download):
    assert download("shared/agn/masses é.csv?download=1").text == "1,2,3"
    assert download("shared/agn/masses é.csv", Range="bytes=2-").text == "2,3"


@pytest.mark.parametrize(
    ("path", "status"),
    [("shared/agn/.hidden", 404), ("shared/agn/none", 404), ("shared/agn", 403), ("..%2Foutside.txt", 403)],
)
def test_what_the_file_browser_does_not_show_is_not(download, path, status):
    assert download(path).status_code == status


def test_a_download_needs_the_token(download):
    assert download("shared/agn/masses é.csv", token="wrong").status_code in (302, 403)
