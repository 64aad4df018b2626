"""The name by which a client's certificate is known. Checkpoints bind places to these names."""

from collections.abc import Container, Iterable, Mapping

from canita_common import wire

_AuthContext = Mapping[str, Iterable[bytes]]


def identity(auth_context: _AuthContext, resumed: Container[str] = ()) -> str:
    """Its common name, or else its first alternative name. Empty in plaintext.

    Several common names, as Active Directory issues them, are joined: `CN=Users/CN=alice`.
    canita 0.1.0 stored only the first, so that one still counts if a place of the checkpoint
    bears it. `resumed` has the names of those places.
    """
    first, names = _first_name(auth_context), _common_names(auth_context)
    whole = "/".join(f"CN={name}" for name in names) if len(names) > 1 else first
    is_old = wire.printable(first) in resumed and wire.printable(whole) not in resumed
    return first if is_old else whole


def _first_name(auth_context: _AuthContext) -> str:
    for key in ("x509_common_name", "x509_subject_alternative_name", "x509_subject"):
        for name in filter(None, auth_context.get(key, ())):  # A missing one is given as empty.
            return name.decode(errors="replace")
    return ""


def _common_names(auth_context: _AuthContext) -> list[str]:
    """Read from the certificate itself, because gRPC reports only the first."""
    for pem in auth_context.get("x509_pem_cert", ()):
        from canita_common.transport.certificates import common_names

        return common_names(pem)
    return []
