"""Whatever points to a page, or from one, finds its target."""

import re

import pytest

from tests.docs.pages import DOCS, PAGES, ROOT, prose, read

_FOLDERS = ("benchmarks", "canita", "client", "common", "deploy", "examples", "proto", "server")
_SUFFIXES = (".py", ".pyi", ".proto", ".yaml", ".sh")
_FILES = ("Makefile", "Dockerfile", "docker-compose.yml", "pyproject.toml", ".ci/run")


def links(page):
    """Each one's file and anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def resolves(path, anchor):
    if not (anchor and path.exists()):
        return path.exists()
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_anchors_resolve(page):
    assert [link for link in links(page) if not resolves(*link)] == []


def test_the_readme_leads_to_every_page_in_one_step():
    assert set(PAGES[1:]) <= {path for path, _ in links(ROOT / "README.md")}


def test_every_picture_is_used():
    assert set((DOCS / "img").iterdir()) <= {path for page in PAGES for path, _ in links(page)}


def test_pages_that_other_files_name_exist():
    files = [ROOT / name for name in _FILES]
    for folder in (*_FOLDERS, "tests"):
        files += [path for path in (ROOT / folder).rglob("*") if path.suffix in _SUFFIXES]
    named = [
        (str(file.relative_to(ROOT)), *found)
        for file in files
        for found in re.findall(r"\b(docs/[\w/-]+\.md)(?:#([\w-]+))?", read(file))
    ]
    assert named
    assert [(file, page) for file, page, anchor in named if not resolves(ROOT / page, anchor)] == []
