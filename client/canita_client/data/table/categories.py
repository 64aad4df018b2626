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
        | \d\d?:\d\d
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_ADDRESS = re.compile(r"\S+@\S+\.\w+$|https?://")
_IDENTIFYING = re.compile(
    r"(?i:(^|[^a-z])(id|uuid|mrn|(sur|first|last|full)?name|patient|customer|phone|address)$)"
    r"|[a-z](ID|Id|Name)$"
)
_FEW_LEVELS, _SOME_LEVELS = 10, 20
_SENTENCE = 4
"""Words, from which a text that only one row holds is taken for a remark."""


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
    pairs = zip(levels, counts.tolist(), strict=True)
    remarks = sum(count == 1 and len(level.split()) >= _SENTENCE for level, count in pairs)
    if remarks and 3 * remarks >= len(levels) and rows > 1:
        return "looks like free text"
    # In turn: nearly all rows differ, many do, each id has a few visits, and the header says so.
    if (
        (len(levels) > 2 and 4 * alone > 3 * rows)
        or (len(levels) > _FEW_LEVELS and (4 * alone > rows or 4 * alone > 3 * len(levels)))
        or (len(levels) > _SOME_LEVELS and rows < 5 * len(levels))
        or ((len(levels) > _FEW_LEVELS or alone == rows) and _IDENTIFYING.search(name))
    ):
        return f"has {len(levels):,} different values in {rows:,} rows, as names or ids do"
    return None
