"""What the tests of remote runs share."""

import re
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
import xarray as xr

from simlab.api.auth.keys import Keys, key_in
from simlab.api.errors import ApiError
from simlab.labels.ids import meaning_of
from simlab.labels.variables import label_of
from tests.api.servers import KEY, api_command
from tools.line import Line


class Members(Keys):
    """As a hub's keys, from a dict that a test can change."""

    source = "Ask the test."

    def __init__(self, **users):
        self.users = users

    async def identify(self, request):
        if (user := self.users.get(key_in(request))) is None:
            raise ApiError(401, "That key is wrong, revoked or expired.")
        return user


@pytest.fixture(autouse=True)
def key_and_cache(monkeypatch, tmp_path):
    """Each test starts with nothing downloaded."""
    monkeypatch.setenv("SIMLAB_API_KEY", KEY)
    monkeypatch.setattr("simlab.formats.remote.cache.cache_root", lambda: tmp_path / "cache")
    monkeypatch.setattr("simlab.runtime.http._FIRST_PAUSE", 0.002)


def line_to(api, delay=0.0):
    return Line(urlsplit(api.url).port, delay)


@pytest.fixture
def line(api):
    with line_to(api) as relay:
        yield relay


@contextmanager
def in_another_process(data, **environment):
    """`simlab api`, which knows nothing that the test has registered or published. Gives its address."""
    with api_command(data, KEY, subprocess.DEVNULL, **environment) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.terminate()


def assert_same(ours, theirs):
    """Values, types, attributes, and the labels that say what a unit and an ID mean."""
    assert type(ours) is type(theirs)
    if not isinstance(ours, xr.Dataset | xr.DataArray):
        return np.testing.assert_equal(ours, theirs)
    if isinstance(ours, xr.DataArray):
        assert ours.name == theirs.name
        ours, theirs = ours.to_dataset(name="it"), theirs.to_dataset(name="it")
    ours, theirs = (each.compute() for each in (ours, theirs))
    for each in (ours, theirs):
        each.attrs = {key: value for key, value in each.attrs.items() if key not in ("file", "path")}
    xr.testing.assert_identical(ours, theirs)
    assert list(ours.data_vars) == list(theirs.data_vars)
    for name, variable in ours.variables.items():
        other = theirs.variables[name]
        assert variable.dtype == other.dtype, name
        assert (label_of(variable), meaning_of(variable)) == (label_of(other), meaning_of(other)), name
