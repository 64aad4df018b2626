"""The pages of the manual, and the code in them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]


def read(page):
    """`page` is a path, or one relative to docs/."""
    return (DOCS / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


def shell_lines(page):
    """The words of each command."""
    return [shlex.split(line, comments=True) for line in "".join(blocks(page, "sh")).splitlines()]


def prose(page):
    return re.sub(r"```.*?```", "", read(page), flags=re.DOTALL)
