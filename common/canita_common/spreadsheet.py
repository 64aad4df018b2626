"""Keeping text from being run as a formula when a spreadsheet opens one of our CSV files."""

import re

_NUMBER = re.compile(r"\s*[-+][.,]?\d[\d.,' ]*([eE][-+]?\d+)?\s*")
# A spreadsheet may also start a new cell at a semicolon, a tab or a line break, whatever the
# file's delimiter. It takes the full-width signs for the plain ones.
_CELL_START, _FORMULA = r"(^|[;\t\r\n])", r"""(?=["\s]*[-=+@－＝＋＠﹣﹦﹢﹫])"""
_LIVE, _DEFUSED = (re.compile(_CELL_START + mark + _FORMULA) for mark in ("", "'"))


def defused(text: str) -> str:
    """With an apostrophe before whatever would be run. A signed number stays as it is."""
    return text if _NUMBER.fullmatch(text) else _LIVE.sub(r"\1'", text)


def without_guards(text: str) -> str:
    """Without the apostrophes that `defused` adds."""
    return _DEFUSED.sub(r"\1", text) if "'" in text else text
