"""results.tex."""

import pytest

from canita.report import latex, results
from canita.report.comparison import read_comparison
from tests.support.run_folders import write_comparison


@pytest.mark.parametrize(
    ("name", "escaped"),
    [
        ("my_method:ErrorFeedback", r"my\_method:ErrorFeedback"),
        ("topk:1%", r"topk:1\%"),
        ("&#{}~^\\$", r"\&\#\{\}\textasciitilde{}\textasciicircum{}\textbackslash{}$\$$"),
        ("[a]*<b|--c\nd", "{[}a{]}{*}$<$b$|$-{}-c d"),
        ("Richta\u0301rik–Łß", r"Richt\'{a}rik--\L{}\ss{}"),
        ("λΩ法\0", r"$\lambda$$\Omega$$<$U+6CD5$>$$<$U+0000$>$"),
    ],
)
def test_names_are_escaped(name, escaped):
    assert latex.escaped(name) == escaped


def test_the_table(tmp_path):
    cells = {("my_m:É", "topk:1%", 0): {"losses": [1, 0.0625]}, ("gd", "identity", 0): None}
    write_comparison(tmp_path, cells, notes=["Two\nlines, λ."])
    results.write_csv(read_comparison(tmp_path), tmp_path)
    lines = (tmp_path / "results.tex").read_text("ascii").splitlines()
    assert [line for line in lines if not line.startswith("%")][1:] == [
        r"\begin{tabular}{@{}lllrrrrr@{}}",
        r"\toprule",
        r"Method & Compressor & Reached & Rounds & Up & Up + down & Time & Final gap \\",
        r"\midrule",
        r"my\_m:\'{E} & topk:1\% & 1/1 & 1 & 50 B & 75 B & 0.01 s & $6.2\times10^{-2}$ \\",
        r"gd & identity & 0/1 (not run) & -- & -- & -- & -- & -- \\",
        r"\bottomrule",
        r"\end{tabular}}",
    ]
