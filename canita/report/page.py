"""The pieces of a page. Every plain string is escaped; only `Html` passes through as it is."""

import base64
import html
import shlex
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from canita.report import files
from canita_server.storage.folder import REPORT


class Html(str):
    """Markup that this module built."""

    __slots__ = ()


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. Write `class_` for `class`."""
    opening = name + "".join(
        f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items()
    )
    inside = "".join(c if isinstance(c, Html) else html.escape(c) for c in children)
    return Html(f"<{opening}>" if name == "img" else f"<{opening}>{inside}</{name}>")


def section(title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children)


def note(*text: str) -> Html:
    return tag("p", *text, class_="note")


def alert(*text: str) -> Html:
    return tag("p", *text, class_="alert")


def cards(values: Mapping[str, str]) -> Html:
    items = (tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *items, class_="cards")


def facts(values: Mapping[str, str]) -> Html:
    items = (tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *items, class_="facts")


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    text_columns: int = 1,
    last_is_text: bool = False,
) -> Html:
    """The columns after the first `text_columns` hold numbers, and are set flush right."""
    numbers = range(text_columns, len(header) - last_is_text)

    def line(kind: str, cells: Sequence[str]) -> Html:
        each = enumerate(cells)
        return tag(
            "tr", *(tag(kind, c, class_="n") if j in numbers else tag(kind, c) for j, c in each)
        )

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", header)), body), class_="scroll")


def picture(svg: bytes, description: str, width: int) -> Html:
    # As an image, the drawing shares no ids or styles with the page or with other drawings.
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return tag("figure", tag("img", src=source, alt=description, width=str(width)))


def gallery(pictures: Iterable[Html]) -> Html:
    return tag("div", *pictures, class_="gallery")


def command_line(command: str, flags: Mapping[str, object]) -> Html:
    """A shell command. A flag that is None or False is left out, and a list repeats its flag."""
    phrases = [["canita", command]]
    for name, value in flags.items():
        flag = "--" + name.replace("_", "-")
        for item in value if isinstance(value, list | tuple) else [value]:
            if name == "header" and isinstance(item, bool):
                phrases.append([flag, "yes" if item else "no"])
            elif item is True:
                phrases.append([flag])
            elif item is not None and item is not False:
                phrases.append([flag, str(item)])
    # A span keeps a browser from breaking the line inside a flag.
    spans = (tag("span", shlex.join(phrase)) for phrase in phrases)
    return tag("pre", tag("code", Html(" ".join(spans))))


def python_call(function: str, options: Mapping[str, Any]) -> Html:
    """For work on rows that came from Python. An option that is None is left out."""
    values: dict[str, list[str]] = {}
    for name, _, value in (text.partition("=") for text in options.get("param") or ()):
        values.setdefault(name, []).extend(value.split(","))
    param = {name: each if len(each) > 1 else each[0] for name, each in values.items()}
    given = {**options, "param": param or None}.items()
    arguments = "".join(f", {key}={value!r}" for key, value in given if value is not None)
    missing = note(
        "Give the data as before, with any keywords for reading it and for test rows, such as "
        "ignore, weights or holdout. Give your own objects in place of their names."
    )
    return tag("div", tag("pre", tag("code", f"canita.{function}(X, y{arguments})")), missing)


def write(folder: Path, title: str, subtitle: str, *body: Html) -> Path:
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    version = metadata.version("canita")
    footer = f"Drawn by canita {version}. The figures and their numbers are also in figures/."
    content = tag(
        "main",
        tag("header", tag("h1", title), tag("p", subtitle)),
        *body,
        tag("footer", footer),
    )
    document = f"""<!doctype html>
<html lang="en-GB">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{tag("title", title)}
<style>
{style}</style>
</head>
{tag("body", content)}
</html>
"""
    return files.write(folder / REPORT, document)
