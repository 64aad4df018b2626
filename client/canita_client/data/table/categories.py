"""Which text columns may be categories. Levels leave the site, so ids and the like must not pass.

These are heuristics, which --categorical overrules. Their messages quote no cell.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np

from canita_client.data.table.numbers import is_formatted_number
from canita_common.arrays import Ints
from canita_common.limits import MAX_LEVELS, MAX_NAME_LENGTH

_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"""([a-z]+,?\ )?(
        \d{{1,4}}[-/.]\ ?\d\d?[-/.]\ ?\d{{1,4}}
        | (19|20)\d\d[-/](0[1-9]|1[0-2])$ | \d\d?/(19|20)\d\d$
        | \d\d?(st|nd|rd|th|\.)?[-/\ ]?{_MONTH}[-/,\ ]*\d{{2,4}}
        | {_MONTH}[-\ ](\d\d?(st|nd|rd|th)?,?\ )?\d{{4}}
        | {_MONTH}[-/\ ]\d\d$ | \d\d?[-/\ ]{_MONTH}$ | \d{{4}}[年년]
        | (\d+\ days?,?\ )?\d\d?:\d\d
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_ADDRESS = re.compile(r"\S+@\S+\.\w+$|https?://")
_MEASUREMENT = re.compile(r"[<>≤≥~]?=? ?-?\d+([.,]\d+)? ?([^\W\d][\w/]{0,7})?$")
_PERSON = "patient|subject|participant|customer"
_IDENTIFYING = re.compile(
    rf"(?i:(^|[^a-z])(id|uuid|name|{_PERSON}|(tele)?phone|tel|address)$)|[a-z](ID|Id|Name)$"
)
"""Headers of ids, but also of categories such as `ward_id`, which have few levels."""
_PERSONAL = re.compile(
    rf"(?i)(^|[^a-z])(({_PERSON}|pat|u?subj)[\W_]*(id|no|nr|number|name)"
    r"|(sur|first|last|full|vor|nach)[\W_]*name|mrn|ssn)\.?$"
)
"""Headers that leave no such doubt."""
_NOTES = re.compile(r"(?i)(^|[^a-z])(note|comment|remark)s?$")
_FEW_LEVELS, _SOME_LEVELS = 10, 20
_SENTENCE = 4
"""Words, from which a text that only one row holds is taken for a remark."""
_LONG_SENTENCE = 8
"""Words, from which one such text is enough, even if a second row repeats it."""


def beyond_limits(levels: Sequence[str]) -> str | None:
    """Why the column cannot be a category, whatever the user says."""
    if len(levels) > MAX_LEVELS:
        return f"has more different values than a category's limit of {MAX_LEVELS:,} levels"
    if max(map(len, levels), default=0) > MAX_NAME_LENGTH:
        return f"has text longer than a level's limit of {MAX_NAME_LENGTH:,} characters"
    return None


def doubt(name: str, levels: Sequence[str], counts: Ints) -> str | None:
    """Why the column seems not to be a category. `counts` has the rows of each level."""
    rows, alone = int(counts.sum()), int(np.count_nonzero(counts == 1))

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(level)) for level in levels) >= len(levels)

    if mostly(_DATE.match):
        return "holds dates or times"
    if mostly(_ADDRESS.match):
        return "holds e-mail or web addresses"
    if mostly(is_formatted_number):
        return "holds numbers with formatting such as % or $, which must be saved without it"
    if len(levels) > _FEW_LEVELS and mostly(_MEASUREMENT.match):
        return "holds measurements mixed with text, such as units, which must be saved without it"
    words = np.array([len(level.split()) for level in levels])
    remarks = np.count_nonzero((counts == 1) & (words >= _SENTENCE))
    if rows > 1 and (
        3 * remarks >= len(levels)
        or ((counts <= 2) & (words >= _LONG_SENTENCE)).any()
        or (alone and _NOTES.search(name))
    ):
        return "looks like free text"
    # In turn: nearly all rows differ, many do, each id has a few visits, and the header says so.
    if (
        (len(levels) > 2 and 4 * alone > 3 * rows)
        or (len(levels) > _FEW_LEVELS and (4 * alone > rows or 4 * alone > 3 * len(levels)))
        or (len(levels) > _SOME_LEVELS and rows < 5 * len(levels))
        or ((len(levels) > _FEW_LEVELS or alone == rows) and _IDENTIFYING.search(name))
        or _PERSONAL.search(name)
    ):
        return f"has {len(levels):,} different values in {rows:,} rows, as names or ids do"
    return None
