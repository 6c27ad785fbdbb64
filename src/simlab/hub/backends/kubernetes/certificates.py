"""The hub's own certificate authority, which signs the certificates of the hub and of each pod's door."""

import datetime
import hashlib
from collections.abc import Iterable

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

_PEM = serialization.Encoding.PEM
_AUTHORITY = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "simlab authority")])
_DOOR = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "simlab door")])


def issue(secret: str, key: str, passes: Iterable[str] = ()) -> str:
    """Credentials for `Tunnel`. The authority is made from the secret, so there is nothing else to keep."""
    signer = Ed25519PrivateKey.from_private_bytes(hashlib.sha256(secret.encode()).digest())
    authority = _draft(_AUTHORITY, signer).add_extension(x509.BasicConstraints(True, 0), critical=True)
    own = Ed25519PrivateKey.generate()
    words = [x509.UniformResourceIdentifier(word) for word in (f"key:{key}", *(f"pass:{p}" for p in passes))]
    certificate = _draft(_DOOR, own).add_extension(x509.SubjectAlternativeName(words), critical=False)
    return (
        certificate.sign(signer, None).public_bytes(_PEM)
        + own.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        + authority.sign(signer, None).public_bytes(_PEM)
    ).decode()


def _draft(subject: x509.Name, key: Ed25519PrivateKey) -> x509.CertificateBuilder:
    # No date matters: a certificate lasts as long as its pod, and nodes' clocks may differ.
    dates = datetime.datetime(2000, 1, 1), datetime.datetime(9999, 12, 31)
    return x509.CertificateBuilder(_AUTHORITY, subject, key.public_key(), x509.random_serial_number(), *dates)
