"""A base image made from the host's own Debian packages, for machines that cannot pull one.

The essential packages are unpacked into a tar file without root, and then install themselves properly
inside a container. Nothing on the host changes: apt runs with its state in a scratch folder.
"""

import io
import platform
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

from simlab.hub.backends.docker.engine import one_line
from simlab.hub.errors import HubError

# Debian keeps these as links into /usr, which its installer makes before unpacking anything.
MERGED = ("bin", "sbin", "lib", "lib64")
# The order in which packages that need each other in a circle can be configured.
FIRST = ("base-passwd", "base-files", "dpkg", "libc6", "perl-base", "mawk", "debconf")

# As in Debian's slim images. Waiting for the disk after each file would take most of a build's time.
SETTINGS = {
    "dpkg.cfg": "force-unsafe-io\npath-exclude /usr/share/man/*/*\npath-exclude /usr/share/locale/*\n",
    "apt.conf": 'Acquire::Languages "none"; Acquire::Retries "3"; Dir::Cache::srcpkgcache "";\n'
    'DPkg::Post-Invoke {"rm -f /var/cache/apt/archives/*.deb /var/cache/apt/*.bin"};\n',
}

DOCKERFILE = f"""\
FROM scratch
ADD root.tar /
ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin
ARG DEBIAN_FRONTEND=noninteractive
RUN cd /debs && touch /var/lib/dpkg/status && ln -s mawk /usr/bin/awk \\
    && cp dpkg.cfg /etc/dpkg/dpkg.cfg.d/simlab && cp apt.conf /etc/apt/apt.conf.d/simlab \\
    && for name in {" ".join(FIRST)}; do dpkg --install --force-depends "$name"_*.deb || exit; done \\
    && dpkg --unpack --force-depends *.deb && dpkg --configure --pending --force-depends \\
    && cp sources.list /etc/apt/ && cd / && rm -r /debs \\
    && apt-get update && apt-get install -y --no-install-recommends ca-certificates python3 python3-venv \\
    && apt-get clean && rm -r /var/lib/apt/lists/*
"""


def build_context(scratch: Path) -> dict[str, bytes]:
    """The files that `docker build` needs."""
    debs = _download(_host_sources(), scratch)
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as root:
        for name in MERGED:
            root.addfile(_entry(f"usr/{name}", tarfile.DIRTYPE))
            root.addfile(_entry(name, tarfile.SYMTYPE, link=f"usr/{name}"))
        for deb in debs:
            _unpack(deb, root)
            root.add(deb, f"debs/{deb.name}")
        root.add(scratch / "sources.list", "debs/sources.list")
        for name, text in SETTINGS.items():
            (scratch / "setting").write_text(text)
            root.add(scratch / "setting", f"debs/{name}")
    return {"Dockerfile": DOCKERFILE.encode(), "root.tar": archive.getvalue()}


def _host_sources() -> str:
    """The host's mirrors of its own release, without third parties' archives."""
    advice = "Load any Debian image with Python 3.11 or newer, and set it as images.base in simlab.toml"
    if not shutil.which("apt-get") or not shutil.which("dpkg-deb"):
        raise HubError(f"no base image can be pulled, and making one needs Debian's apt. {advice}")
    release = re.escape(platform.freedesktop_os_release().get("VERSION_CODENAME", ""))
    listing = _run(
        "apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    )
    wanted = rf"\S+/(debian|ubuntu)(-security|-ports)?/ {release}(-security|-updates)? (main|universe)"
    lines = sorted({line for line in listing.splitlines() if re.fullmatch(wanted, line)})
    if not lines:
        raise HubError(
            f"apt lists no mirror of this system's own release to make a base image from. {advice}"
        )
    return "".join(f"deb {line}\n" for line in lines)


def _download(sources: str, scratch: Path) -> list[Path]:
    for folder in ("lists/partial", "archives/partial", "empty"):
        (scratch / folder).mkdir(parents=True)
    (scratch / "status").touch()
    (scratch / "sources.list").write_text(sources)
    # Read in place of the host's apt.conf.d, whose hooks would act on the host.
    (scratch / "apt.conf").write_text(
        f'Dir::Etc::Parts "{scratch}/empty"; Dir::Etc::SourceParts "{scratch}/empty";\n'
        f'Dir::Etc::SourceList "{scratch}/sources.list"; Dir::Etc::Trusted "{_keyring()}";\n'
        f'Dir::State "{scratch}"; Dir::State::status "{scratch}/status"; Dir::Cache "{scratch}";\n'
        'Acquire::Languages "none"; Acquire::Retries "3"; APT::Sandbox::User "root";\n'
        + _run("apt-config", "dump", "Acquire::http", "Acquire::https")
    )
    apt = ("env", f"APT_CONFIG={scratch}/apt.conf", "apt-get", "--yes")
    _run(*apt, "update", "--error-on=any")
    packages = ("?essential", "?exact-name(usr-is-merged)", "apt", *FIRST)
    _run(*apt, "install", "--download-only", "--no-install-recommends", *packages)
    return sorted((scratch / "archives").glob("*.deb"))


def _keyring() -> str:
    return f"/usr/share/keyrings/{platform.freedesktop_os_release()['ID']}-archive-keyring.gpg"


def _unpack(deb: Path, root: tarfile.TarFile) -> None:
    files = subprocess.run(["dpkg-deb", "--fsys-tarfile", deb], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(files)) as package:
        for member in package:
            content = package.extractfile(member) if member.isreg() else None
            name = member.name.removeprefix("./")
            if name in (".", *MERGED):
                continue
            member.name = _in_usr(name)
            if member.islnk():
                member.linkname = _in_usr(member.linkname.removeprefix("./"))
            root.addfile(member, content)


def _in_usr(name: str) -> str:
    return f"usr/{name}" if name.split("/")[0] in MERGED else name


def _entry(name: str, entry_type: bytes, link: str = "") -> tarfile.TarInfo:
    entry = tarfile.TarInfo(name)
    entry.type, entry.linkname, entry.mode = entry_type, link, 0o755
    return entry


def _run(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise HubError(
            f"apt could not get the base image's packages ({one_line(done.stderr)}). Check that `apt-get update` works"
        )
    return done.stdout
