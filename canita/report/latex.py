"""A table for a paper. It needs the package booktabs and nothing else, under any engine."""

import re
import unicodedata
from collections.abc import Sequence

_SPECIAL = {
    **{sign: "\\" + sign for sign in "&%#_{}"},
    "$": r"$\$$",  # The one for text can bring in a Type 3 font.
    # After the end of a row, LaTeX would read these as options of it.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{sign: f"${sign}$" for sign in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "`": r"\`{}",
    "–": "--",
    "—": "---",
    "×": r"$\times$",
    "ß": r"\ss{}",
    "ı": r"\i{}",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip(
            "æÆœŒøØłŁ", ("ae", "AE", "oe", "OE", "o", "O", "l", "L"), strict=True
        )
    },
    **{
        letter: f"$\\{name}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
        for spelt in [unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")]
        for name in [spelt.lower() if letter.islower() else spelt.capitalize()]
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_POWER = re.compile(r"(-?\d\.\d)e([+-]\d+)")


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int, comment: str
) -> str:
    """A tabular, to be input into a table. The columns after `text_columns` hold numbers."""

    def line(row: Sequence[str]) -> str:
        cells = [*map(escaped, row[:text_columns]), *map(_number, row[text_columns:])]
        return " & ".join(cells) + r" \\"

    columns = "l" * text_columns + "r" * (len(header) - text_columns)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        *(f"% {escaped(part)}" for part in comment.splitlines()),
        r"{\footnotesize\setlength{\tabcolsep}{4pt}%",
        rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\toprule",
        " & ".join(map(_heading, header)) + r" \\",
        r"\midrule",
        *map(line, rows),
        r"\bottomrule",
        r"\end{tabular}}",
    ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    """In ASCII. A character that the standard fonts lack is given by its code, as in <U+6CD5>."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(
        "-{}" if text[i : i + 2] == "--" else _character(sign) for i, sign in enumerate(text)
    )


def _character(sign: str) -> str:
    if sign in _SPECIAL or " " <= sign <= "~":
        return _SPECIAL.get(sign, sign)
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"$<$U+{ord(sign):04X}$>$"


def _heading(text: str) -> str:
    """One with a colon takes two lines, which keeps its column narrow."""
    first, _, second = escaped(text).partition(": ")
    return rf"\shortstack[r]{{\strut {first}\\\strut {second}}}" if second else first


def _number(text: str) -> str:
    if power := _POWER.fullmatch(text):
        return rf"${power[1]}\times10^{{{int(power[2])}}}$"
    return escaped(text)
