"""A private certificate authority, and one folder for `--tls` per member of a federation.

    ca/         ca.pem, ca-key.pem          needed only to issue more
    server/     ca.pem, cert.pem, key.pem
    client-0/   ca.pem, cert.pem, key.pem   its common name, client-0, is the client's identity

No file is ever replaced: a second call checks what is there and adds what is missing.
"""

import ipaddress
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from canita_common.errors import InputError

_AUTHORITY_DAYS = 7300
_CLOCK_SKEW = timedelta(days=1)
_LABEL = r"(?!-)[a-z0-9_-]{1,63}(?<!-)"
_HOST_NAME = re.compile(rf"(\*\.)?({_LABEL}\.)*(?!\d+$){_LABEL}")

_Host = x509.DNSName | x509.IPAddress


@dataclass(frozen=True)
class _Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey


def make_certificates(
    folder: Path, hosts: Sequence[str], clients: int, days: int = 825
) -> list[Path]:
    """Complete `folder` for a server known as `hosts` and its clients. Return the new folders."""
    names = list(dict.fromkeys(_parse_host(host) for host in hosts))
    members = [folder / "server", *(folder / f"client-{index}" for index in range(clients))]
    try:
        present = [member for member in members if _is_used(member)]
        missing = [member for member in members if not _is_used(member)]
        if not names and folder / "server" in missing:
            raise InputError(
                "The server's certificate needs --host: each name or IP address that clients "
                "will give in --server."
            )
        made = []
        if _is_used(folder / "ca"):
            authority = _load_authority(folder / "ca")
        elif present:
            raise InputError(
                f"{present[0]} exists, but the authority that issued it is not in "
                f"{folder / 'ca'}. Put it back, or choose a new folder."
            )
        else:
            authority = _make_authority(folder / "ca")
            made.append(folder / "ca")
        for member in present:
            _check_member(member, authority, names if member.name == "server" else [])
        for member in missing:
            _make_member(member, authority, names if member.name == "server" else [], days)
    except OSError as error:
        raise InputError(
            f"Cannot use {error.filename or folder}: {error.strerror}. "
            "Choose a folder that you can read and write."
        ) from error
    return made + missing


def _parse_host(text: str) -> _Host:
    try:
        return x509.IPAddress(ipaddress.ip_address(text.strip("[]").partition("%")[0]))
    except ValueError:
        name = text.lower().removesuffix(".")
    if len(name) > 253 or not _HOST_NAME.fullmatch(name):
        raise InputError(
            f"--host {text!r} is neither a host name nor an IP address. Give it in ASCII and "
            "without a port, as in --host server.example.org or --host 192.0.2.1."
        )
    return x509.DNSName(name)


def _is_used(folder: Path) -> bool:
    # An empty folder counts as missing, because that is how a fresh container volume looks.
    return folder.exists() and any(folder.iterdir())


def _make_authority(folder: Path) -> _Authority:
    key = ec.generate_private_key(ec.SECP256R1())
    # With a name of its own, a certificate from another federation is reported as that, and not
    # as a broken signature.
    name = f"canita authority {os.urandom(4).hex()}"
    certificate = (
        _draft(name, key, _AUTHORITY_DAYS, is_authority=True)
        .issuer_name(_common_name(name))
        .sign(key, hashes.SHA256())
    )
    _write(folder, {"ca-key.pem": key, "ca.pem": certificate})
    return _Authority(certificate, key)


def _load_authority(folder: Path) -> _Authority:
    advice = "Restore it from a copy, or start again in a new folder."
    try:
        certificate = x509.load_pem_x509_certificate((folder / "ca.pem").read_bytes())
        key = serialization.load_pem_private_key((folder / "ca-key.pem").read_bytes(), None)
    except (FileNotFoundError, ValueError, TypeError, UnsupportedAlgorithm) as error:
        raise InputError(f"{folder} lacks a readable ca.pem or ca-key.pem. {advice}") from error
    if (
        not isinstance(key, ec.EllipticCurvePrivateKey)
        or key.public_key() != certificate.public_key()
    ):
        raise InputError(f"{folder} is not an authority that `canita certs` made. {advice}")
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise InputError(f"The authority in {folder} has expired. Start again in a new folder.")
    return _Authority(certificate, key)


def _make_member(folder: Path, authority: _Authority, hosts: list[_Host], days: int) -> None:
    key = ec.generate_private_key(ec.SECP256R1())
    # One purpose each, so that no client can pose as the server to the others.
    purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())
    draft = (
        _draft(folder.name, key, days, is_authority=False)
        .issuer_name(authority.certificate.subject)
        .add_extension(issuer, critical=False)
        .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
    )
    if hosts:
        draft = draft.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    certificate = draft.sign(authority.key, hashes.SHA256())
    _write(folder, {"key.pem": key, "cert.pem": certificate, "ca.pem": authority.certificate})


def _check_member(folder: Path, authority: _Authority, hosts: list[_Host]) -> None:
    def unfit(reason: str) -> InputError:
        return InputError(f"{folder} {reason}. Delete that folder and repeat this command.")

    for name in ("ca.pem", "cert.pem", "key.pem"):
        if not (folder / name).is_file():
            raise unfit(f"has no {name}")
    try:
        certificate = x509.load_pem_x509_certificate((folder / "cert.pem").read_bytes())
        certificate.verify_directly_issued_by(authority.certificate)
    except (ValueError, TypeError, InvalidSignature) as error:
        raise unfit("holds no certificate from this authority") from error
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise unfit(f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}")
    covered = [
        name
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for name in extension.value
    ]
    for host in hosts:
        if host not in covered:
            raise unfit(f"was not issued for --host {host.value}")


def _common_name(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _draft(
    name: str, key: ec.EllipticCurvePrivateKey, days: int, *, is_authority: bool
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    constraints = x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None)
    return (
        x509.CertificateBuilder()
        .subject_name(_common_name(name))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(constraints, critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _write(folder: Path, files: dict[str, x509.Certificate | ec.EllipticCurvePrivateKey]) -> None:
    # Windows ignores a file's mode, but keeps a folder that is made with this one to its owner.
    folder.mkdir(0o700 if sys.platform == "win32" else 0o777, parents=True, exist_ok=True)
    pem = serialization.Encoding.PEM
    for name, item in files.items():
        if isinstance(item, x509.Certificate):
            content, mode = item.public_bytes(pem), 0o644
        else:
            plain = serialization.NoEncryption()
            content, mode = item.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain), 0o600
        descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
