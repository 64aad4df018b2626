"""The paper's data sets, by name: found on this machine, or downloaded and checked."""

import hashlib
import logging
import os
from pathlib import Path

from canita_common.errors import InputError

log = logging.getLogger("canita.data")

BASE_URL = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/"
SHA256 = {
    "a9a": "f5d5ffd8d865ff41328e7ee043e4b020816914ff6843ff15b98905ddbedce906",
    "mushrooms": "f39a4eb628dc61a7d43760815b061c9e497aa728ce1ad8bde57a09ef6043b538",
    "w8a": "6a9fa8fd5f524303240a5db07d4b3d4a51e8b7b4b20a914105d8e3e8c81640f2",
}
_TIMEOUT_SECONDS = 30
_STRICT_CHECKS = range(80, 95)
"""OpenSSL's codes for the faults that only VERIFY_X509_STRICT finds, which Python 3.13 turns on."""


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()) / "canita"


def locate(name: str) -> Path:
    """The file of a named data set: in $CANITA_DATA_DIR, else in the cache, else downloaded."""
    folder = os.environ.get("CANITA_DATA_DIR")
    if folder and (path := Path(folder).expanduser() / name).is_file():
        if not _is_genuine(path, name):
            log.warning("%s differs from the published %s; reading it as it is.", path, name)
        return path
    path = cache_folder() / name
    if not (path.is_file() and _is_genuine(path, name)):
        _download(name, path)
    return path


def _is_genuine(path: Path, name: str) -> bool:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == SHA256[name]


def _download(name: str, path: Path) -> None:
    import pooch

    url = BASE_URL + name
    log.info("Downloading %s from %s", name, url)
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        # pooch writes to a temporary file, and moves it into place only once its hash is right.
        pooch.retrieve(
            url,
            known_hash=f"sha256:{SHA256[name]}",
            fname=path.name,
            path=path.parent,
            downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"Could not download {name}: {_cause(error)}. You can fetch {url} some other way, and "
            f"save it as {path} or in the folder that CANITA_DATA_DIR names."
        ) from None


def _cause(error: Exception) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered with status {response.status_code}"
    if not isinstance(error, OSError):
        return "what arrived does not have the published SHA-256 hash"
    if hasattr(error, "request"):
        return _network_cause(error)
    return f"the cache cannot be written ({error.strerror or error})"


def _network_cause(error: BaseException) -> str:
    import socket
    import ssl

    peer = "the proxy" if type(error).__name__ == "ProxyError" else "the server"
    # requests and urllib3 wrap the first error in several of their own.
    while (inner := error.__cause__ or error.__context__) is not None:
        if isinstance(error, ssl.SSLError):
            break
        error = inner
    if isinstance(error, ssl.SSLCertVerificationError):
        refusal = f"the certificate of {peer} was not accepted ({error.verify_message.rstrip('.')})"
        if error.verify_code in _STRICT_CHECKS:
            return f"{refusal}, by a check that Python makes from 3.13 on and older roots can fail"
        return (
            f"{refusal}. Check this machine's clock, and if your network inspects TLS, name its "
            "root certificate's file in REQUESTS_CA_BUNDLE"
        )
    if isinstance(error, socket.gaierror):
        return f"the name of {peer} could not be looked up ({error.strerror})"
    if isinstance(error, TimeoutError):
        return f"{peer} did not answer within {_TIMEOUT_SECONDS} s"
    if isinstance(error, OSError):
        return f"the connection to {peer} failed ({error.strerror or error})"
    return f"the connection to {peer} failed or was cut short"
