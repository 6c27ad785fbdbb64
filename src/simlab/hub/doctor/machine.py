"""Checks that need no container."""

import shutil
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from urllib.parse import urlsplit

from cryptography import x509

from simlab.hub.capacity import machine_memory, seats
from simlab.hub.doctor.finding import Finding
from simlab.hub.proxy import read_certificate
from simlab.hub.settings import GB, Settings, format_bytes


def check_machine(settings: Settings) -> list[Finding]:
    return [*_address(settings), *_certificate(settings), _memory(settings), _disk(settings)]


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
    findings = [Finding("The certificate has two weeks left", lasting, f"It ends on {ends:%F}: renew it")]
    if settings.hub.uses_subdomains:
        names = [
            name
            for extension in certificate.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for name in extension.value.get_values_for_type(x509.DNSName)
        ]
        wildcard = f"*.{urlsplit(settings.hub.address).hostname}"
        advice = "Browsers will refuse users' servers. Get one that names it too"
        findings.append(Finding(f"The certificate covers {wildcard}", wildcard in names, advice))
    return findings


def _memory(settings: Settings) -> Finding:
    count, each, machine = seats(settings), settings.default_size.memory, machine_memory()
    ratio = count * each / machine
    return Finding(
        f"{count} seats of {format_bytes(each)} are {ratio:.1f} times the machine's {format_bytes(machine)}, "
        f"with {settings.hub.overcommit:g} allowed",
        ratio <= settings.hub.overcommit,
        "If many fill their memory at once, the machine runs out and ends anyone's kernel. "
        "Lower hub.seats or the first size, or raise hub.overcommit",
        "overcommit",
    )


def _disk(settings: Settings) -> Finding:
    folder = next(path for path in (settings.state, *settings.state.parents) if path.exists())
    free, home = shutil.disk_usage(folder).free, settings.sandbox.home_size
    return Finding(
        f"The state folder's disk has {format_bytes(free)} free, for homes of up to {format_bytes(home)}",
        free > home + GB,
        "One full home would fill it. Make room, or lower sandbox.home_size",
    )
