"""The hub's TLS certificate."""

import ssl

from simlab.hub.errors import HubError
from simlab.hub.settings import Settings


def read_certificate(settings: Settings) -> bytes | None:
    """The chain and its key, as one file."""
    certificate, key = settings.hub.tls_certificate, settings.hub.tls_key
    if not (certificate and key):
        return None
    try:
        both = certificate.read_bytes() + b"\n" + key.read_bytes()
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise HubError(
            f"{certificate} and {key} are not a certificate and its own key. "
            "Both must be PEM files, and the key must have no passphrase"
        ) from None
    except OSError as error:
        raise HubError(
            f"hub.tls_certificate, hub.tls_key: cannot read {error.filename}: {error.strerror}"
        ) from None
    return both
