"""The columns and classes that a whole federation has agreed on."""

import unicodedata
from dataclasses import dataclass
from typing import Literal

Layout = Literal["indexed", "named", "positional"]
"""How a data set identifies its features: by LIBSVM index, by header, or by position."""

LabelType = Literal["", "bool", "int"]
"""What numeric labels were before they were read as floats. Empty for floats and words."""


def match_key(name: str) -> str:
    """The form in which column names and word labels are compared."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def label_text(label: float | str) -> str:
    """A label as a user would write it: `1`, not `1.0`."""
    return label if isinstance(label, str) else repr(float(label)).removesuffix(".0")


@dataclass(frozen=True)
class Shape:
    layout: Layout
    features: int
    index_base: int = 0
    """The LIBSVM index of the first feature. Always 0 for the other layouts."""
    names: tuple[str, ...] = ()
    """The features' names in the model's order, for the named layout."""
    classes: tuple[float, ...] | tuple[str, ...] = ()
    """Ascending (words by `match_key`); empty unless the loss classifies."""
    label_name: str = ""
    """The header of the label column, if it has one."""
    label_type: LabelType = ""
    """So that a classifier predicts labels of the type that it was given."""
