import pytest

from canita_client.data import ReadOptions, load, named
from canita_common.errors import InputError


@pytest.fixture(autouse=True)
def _no_downloads(monkeypatch, tmp_path):
    """An empty cache, and an address with no host in place of the real one."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(named, "BASE_URL", "unset:///")


@pytest.fixture
def read(tmp_path):
    """Load text or bytes from a file whose name says nothing about its format."""

    def read(content, **options):
        path = tmp_path / "site"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(str(path), ReadOptions(**options))

    return read


@pytest.fixture
def refusal(read, tmp_path):
    """The message with which the content is refused. It must name the file."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        assert str(tmp_path / "site") in str(caught.value)
        return str(caught.value).replace(str(tmp_path), "")

    return refusal
