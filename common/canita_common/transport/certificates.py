"""What is read from certificates. Import it only under TLS, because `cryptography` is large."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from canita_common.errors import InputError

_USABLE_KEYS = ("RSA", "P-256", "P-384")
"""gRPC loads other keys without complaint, and then fails every handshake."""


def check_certificates(own: Path, ca: Path) -> None:
    """Raise InputError if this end's certificate or its CA would fail with every peer."""
    for certificate in _load(own.read_bytes())[:1]:
        if (kind := _key_kind(certificate)) not in _USABLE_KEYS:
            raise InputError(
                f"{own} has a key of the kind {kind}, which gRPC cannot use. Get a certificate "
                "for an RSA, P-256 or P-384 key, such as `canita certs` makes."
            )
        if fault := _date_fault(certificate):
            raise InputError(f"{own} {fault}")
    # A bundle may keep an expired CA beside its successor.
    faults = [_date_fault(certificate) for certificate in _load(ca.read_bytes())]
    if faults and all(faults):
        raise InputError(f"the CA in {ca} {faults[0]}")


def common_names(pem: bytes) -> list[str]:
    """Those of the first certificate's subject, in their order."""
    for certificate in _load(pem)[:1]:
        with suppress(ValueError):  # The subject is parsed only now.
            names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
            return [str(name.value) for name in names]
    return []


def _load(pem: bytes) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(pem)
    except (ValueError, x509.InvalidVersion):  # gRPC's parser is more lenient, so let it judge.
        return []


def _key_kind(certificate: x509.Certificate) -> str:
    try:
        key = certificate.public_key()
    except (UnsupportedAlgorithm, ValueError):
        return "unknown"
    if isinstance(key, rsa.RSAPublicKey):
        return "RSA"
    if isinstance(key, ec.EllipticCurvePublicKey):
        return re.sub(r"^secp(\d+)r1$", r"P-\1", key.curve.name)
    return type(key).__name__.removesuffix("PublicKey")


def _date_fault(certificate: x509.Certificate) -> str | None:
    now, form = datetime.now(UTC), "%Y-%m-%d %H:%M UTC"
    clock = f"and this machine's clock says {now:{form}}"
    if now > (end := certificate.not_valid_after_utc):
        return f"expired on {end:{form}}, {clock}. Renew it, or set the clock right."
    if now < (start := certificate.not_valid_before_utc):
        return f"is not valid before {start:{form}}, {clock}. Set the clock right, or wait."
    return None
