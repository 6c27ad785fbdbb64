import re
from pathlib import Path

import pytest

from simlab.hub.errors import SettingsError
from simlab.hub.settings_file import known_keys, load_settings

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8", **flags):
        (tmp_path / "simlab.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "simlab.toml", flags)

    return from_text


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[hub]\nprot = 1", "hub.prot: no such key. Did you mean port?"),
        ("port = 8001", r"port: no such key. It belongs under \[hub\]"),
        ("[hub]\naccept_risks = []", "It belongs at the top"),
        ("[groups.agn]\ninternett = true", "groups.agn.internett: no such key. Did you mean internet?"),
        ("[hub]\nport = 70000", "hub.port: .*65535"),
        ("[hub]\nlisten = 'everywhere'", "hub.listen: give an IP address"),
        ("[hub]\nurl = 'hub.example.org'", "hub.url: give the address that users type"),
        ("[hub]\ntls_key = 'key.pem'", "set both"),
        ("[hub]\nsubdomains = true", "subdomains need a domain name"),
        ("[sandbox]\nhome_size = 10", "sandbox.home_size: give a size above zero with its unit"),
        ("[sizes.big]\nmemory = '4 GB'", "sizes.big.cpus: this key is required"),
        ("[sizes.big]\nmemory = '4 GB'\ncpus = 1\ngroups = ['a']", "so that everyone has one"),
        ("[groups.'My Group']", "groups.My Group: use up to 40 lower-case"),
        ("[groups.agn]\nproject_server = true", "needs per-user subdomains: on one domain"),
        ("accept_risks = ['tls']", "accept_risks: .*'no-tls'"),
        ("version = 2", "version: "),
        ("data = \u201c/srv\u201d", "not valid TOML.*line 1.*straight quotes"),
        ("[api]\nenabled = True", "line 2.*true or false"),
        ("data = /srv/runs", 'Put text and sizes in "quotes"'),
        ("[sandbox]\nhome_size = 10 GB", 'Put text and sizes in "quotes"'),
        ("data: '/srv'", "with no colon"),
        ("[runs.A]\ngroups = [agn]", "each name in a list in quotes"),
        ('[runs.A]\ngroups = ["agn", staff]', "each name in a list in quotes"),
        ('[runs.A]\ngroups = "agn"', "runs.A.groups: write a list in square brackets"),
        ("data =", "Give the key a value"),
        ('data = "/srv\n', "quotation mark is missing"),
        ('data = "D:\\sims"', "single quotes"),
        ("[hub]\n[hub]", "only once"),
        ("[hub", r"not valid TOML: [^.]*$"),
        ("data = '~nobody-here/runs'", "data: this machine has no home folder"),
        (
            "[accounts.oauth]\nclient_secret_file = '~nobody-here/x'",
            "client_secret_file: this machine has no home",
        ),
        ("[accounts.authenticator]\nclass_name = 'pam'", "set admin ="),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(load, text, advice):
    with pytest.raises(SettingsError, match=advice):
        load(text)


LONG = "x" * 2**20
LONG_MISTAKES = {
    "value": f"[hub]\nport = '{LONG}'",
    "path": f"data = '{LONG}'",
    "key": f"{LONG} = 1",
    "table": f"[groups.{LONG}]",
    "twice": f"[{LONG}]\n[{LONG}]",
    "size": f"[groups.agn]\nworker_size = '{LONG}'",
    "run": f"[workshops]\nruns = ['{'x ' * 2**19}']",
    "many": "accept_risks = [" + "'x'," * 5000 + "]",
    "deep": "data = " + "[" * 5000,
    "number": "version = " + "1" * 5000,
    "file": "#" * 2**23,
}


@pytest.mark.parametrize("kind", LONG_MISTAKES)
def test_an_error_does_not_repeat_a_long_input(load, kind):
    with pytest.raises(SettingsError) as refusal:
        load(LONG_MISTAKES[kind])
    assert len(str(refusal.value)) < (6000 if kind == "many" else 1500)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_editors_save_it(load, tmp_path, encoding):
    settings = load("data = 'données'\r\n[sandbox]\r\nhome_size = '1.5gb'\r\n", encoding)
    assert (settings.data, settings.sandbox.home_size) == (tmp_path / "données", 3 * 2**29)


def test_flags_win_over_the_file(load):
    settings = load("data = 'a'\n[hub]\nport = 1\nseats = 3", data="/b", port=2)
    assert (settings.data, settings.hub.port, settings.hub.seats) == (Path("/b"), 2, 3)


@pytest.mark.parametrize(
    ("table", "exposed", "subdomains"),
    [
        ("", False, False),
        ("url = 'http://simlab.localhost:8000'", False, False),
        ("listen = '0.0.0.0'", True, False),
        ("listen = '0.0.0.0'\nurl = 'http://192.0.2.1:8000'", True, False),
        ("url = 'https://hub.example.org'", True, True),
        ("url = 'https://hub.example.org'\nsubdomains = false", True, False),
    ],
)
def test_subdomains_are_the_default_beyond_loopback(load, table, exposed, subdomains):
    hub = load(f"[hub]\n{table}").hub
    assert (hub.exposed, hub.uses_subdomains) == (exposed, subdomains)


def test_the_manual_has_every_key():
    sections = re.split(r"(?m)^## ", (ROOT / "docs/settings.md").read_text())[1:]
    documented = set()
    for section in sections:
        table = re.match(r"`\[(.*?)\]`", section)
        for cell in re.findall(r"(?m)^\| (`.*?) \|", section):
            documented |= {f"{table[1]}.{key}" if table else key for key in re.findall(r"`(\w+)`", cell)}
    assert documented == set(known_keys())


def test_the_examples_are_valid(load):
    assert load((ROOT / "deploy/simlab.toml").read_text()).hub.uses_subdomains
    for page in ("settings", "operator", "sandbox"):
        for example in re.findall(r"(?s)```toml\n(.*?)```", (ROOT / f"docs/{page}.md").read_text()):
            load(example)
