"""The doctor's checks that need no container: the address, the certificate, memory and disk."""

import os
import shutil
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509

from simlab.hub.app.health import unavailable_advice
from simlab.hub.app.site_login import site_login
from simlab.hub.app.tls import read_certificate
from simlab.hub.errors import SettingsError
from simlab.hub.policy.capacity import machine_memory, seats
from simlab.hub.policy.findings import Finding
from simlab.hub.policy.run_record import recorded_runs
from simlab.hub.policy.runs import unavailable_runs
from simlab.hub.settings import GB, Settings
from simlab.runtime.sizes import size_text


def check_machine(settings: Settings) -> list[Finding]:
    _check_logo(settings.site.logo)
    site_login(settings)
    return [
        *_address(settings),
        *_certificate(settings),
        # On Kubernetes the scheduler enforces hub.overcommit on each node.
        *([] if settings.kubernetes else [_memory(settings)]),
        _disk(settings),
        *_data(settings),
        *_indexes(settings),
    ]


def _check_logo(logo: Path | None) -> None:
    if logo and not (logo.suffix.lower() in (".png", ".jpg", ".jpeg", ".svg") and os.access(logo, os.R_OK)):
        raise SettingsError(f"site.logo: {logo} is not a PNG, JPEG or SVG file that the hub can read")


def _address(settings: Settings) -> list[Finding]:
    hub = settings.hub
    if not hub.exposed:
        return [Finding(f"Only this machine can reach the hub, at {hub.address}", True, "")]
    behind_web_server = hub.address.startswith("https:") and ip_address(hub.listen).is_loopback
    return [
        Finding(
            "Traffic is encrypted",
            bool(hub.tls_certificate) or behind_web_server,
            "Anyone on the network can read passwords and take over sessions. "
            "Set hub.tls_certificate and hub.tls_key",
            "no-tls",
        ),
        Finding(
            "Each user has a subdomain",
            hub.uses_subdomains,
            "On one domain, a page served by one user can act as another user, or as the admin, who opens "
            "it. Set hub.url to a domain name that has a wildcard DNS record, and leave hub.subdomains on",
            "one-domain",
        ),
    ]


def _certificate(settings: Settings) -> list[Finding]:
    if not (pem := read_certificate(settings)):
        return []
    certificate = x509.load_pem_x509_certificate(pem)
    ends = certificate.not_valid_after_utc
    lasting = ends - datetime.now(UTC) > timedelta(days=14)
    findings = [
        Finding(
            "The certificate is valid for at least two more weeks",
            lasting,
            f"It expires on {ends:%F}: renew it",
        )
    ]
    if settings.hub.uses_subdomains:
        names = [
            name
            for extension in certificate.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for name in extension.value.get_values_for_type(x509.DNSName)
        ]
        wildcard = f"*.{urlsplit(settings.hub.address).hostname}"
        advice = "Browsers will reject the addresses of users' servers. Get a certificate that also covers this name"
        findings.append(Finding(f"The certificate covers {wildcard}", wildcard in names, advice))
    return findings


def _data(settings: Settings) -> list[Finding]:
    # Before the first start no run can be unavailable, and the demo run is not written yet.
    unavailable = unavailable_runs(settings) if recorded_runs(settings) else {}
    return [
        Finding(f"The run {name} is available", False, unavailable_advice(name, unavailable[name]))
        for name in sorted(unavailable)
    ]


def _indexes(settings: Settings) -> list[Finding]:
    """The reader ignores an index of release 0.1.0, which is in a folder v1. Users would only notice slowness."""
    outdated = [old.parent for old in settings.paths.index.glob("*/v1") if not any(old.parent.glob("v[!1]"))]
    return [
        Finding(
            f"The index of {folder.name} has the current format",
            False,
            "The index was built by an earlier release and is ignored, so reading this run is slower. "
            f"Run `simlab index {folder.name}`, or delete {folder} if the run is gone",
        )
        for folder in sorted(outdated)
    ]


def _memory(settings: Settings) -> Finding:
    count, each, machine = seats(settings), settings.default_size.memory, machine_memory()
    ratio = count * each / machine
    each_text, machine_text = size_text(each, binary=True), size_text(machine, binary=True)
    return Finding(
        f"{count} seats of {each_text} are {ratio:.1f} times the machine's {machine_text}, "
        f"with {settings.hub.overcommit:g} allowed",
        ratio <= settings.hub.overcommit,
        "If many users reach their limits at once, the machine runs out of memory and may kill anyone's "
        "kernel. Lower hub.seats or the default size, or raise hub.overcommit",
        "overcommit",
    )


def _disk(settings: Settings) -> Finding:
    folder = next(path for path in (settings.state, *settings.state.parents) if path.exists())
    free, home = shutil.disk_usage(folder).free, settings.sandbox.home_size
    return Finding(
        f"The state folder's disk has {size_text(free, binary=True)} free, "
        f"for homes of up to {size_text(home, binary=True)}",
        free > home + GB,
        "One full home would fill the disk. Free some space, or lower sandbox.home_size",
    )
