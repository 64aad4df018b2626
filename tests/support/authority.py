"""A user's own CA, unlike `canita certs`: RSA, an intermediate, and Kubernetes' file names."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from canita_common.transport.channel import Tls

LOOPBACK = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
_PEM = serialization.Encoding.PEM


class Authority:
    """`days` are the start and the end of a certificate's validity, counted from now."""

    def __init__(self, tmp_path_factory):
        self._folders = tmp_path_factory
        self._root_key, self._middle_key, self._member_key = (
            rsa.generate_private_key(65537, 2048) for _ in range(3)
        )
        self.middle = self._authority("CN=mid", self._middle_key)

    def root(self, days=(-9, 1)):
        return self._authority("CN=root", self._root_key, days)

    def issue(self, subject, name=LOOPBACK, days=(-9, 1), key=None, ca=None):
        """Return a folder for --tls. It trusts `ca`, which by default is the root."""
        folder, key = self._folders.mktemp("member"), key or self._member_key
        names = x509.SubjectAlternativeName([name])
        leaf = _sign(subject, key, "CN=mid", self._middle_key, names, days)
        form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        if isinstance(key, rsa.RSAPrivateKey):
            form = serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
        (folder / "ca.crt").write_bytes(ca or self.root())
        (folder / "tls.crt").write_bytes(leaf + self.middle)
        (folder / "tls.key").write_bytes(key.private_bytes(_PEM, *form))
        return folder

    def _authority(self, subject, key, days=(-9, 1)):
        constraints = x509.BasicConstraints(ca=True, path_length=None)
        return _sign(subject, key, "CN=root", self._root_key, constraints, days)


def unchecked(folder):
    """The folder's files without the check at start-up, as when they expire during a run."""
    return Tls(folder / "ca.crt", folder / "tls.crt", folder / "tls.key")


def _sign(subject, key, issuer, issuer_key, extension, days):
    names = [x509.Name.from_rfc4514_string(name) for name in (issuer, subject)]
    period = [datetime.now(UTC) + timedelta(days=day) for day in days]
    draft = x509.CertificateBuilder(*names, key.public_key(), x509.random_serial_number(), *period)
    draft = draft.add_extension(extension, isinstance(extension, x509.BasicConstraints))
    return draft.sign(issuer_key, hashes.SHA256()).public_bytes(_PEM)
