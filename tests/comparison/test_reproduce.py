"""`canita reproduce`, and how it judges the paper's claims."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from canita.cli.reproduce import command
from canita.comparison import reproduce
from canita.comparison.executors.here import in_this_process
from canita.report import claims, write_report
from canita.report.comparison import read_comparison
from canita_common.errors import InputError
from tests.support.processes import summary
from tests.support.run_folders import Page, csv_rows, write_comparison


def made_up(folder, **changes):
    """CANITA falls fastest by the round but sends twice the bits, and randk sends most of all."""
    t = np.arange(101)
    runs = {
        "canita": (1 - 0.0003 * t[:51] ** 2, 2),
        "diana": (1 - 0.0062 * t, 1),
        "qsgd": (1 - 0.001 * t, 1),
    }
    cells = {
        (method, compressor, 0): {"losses": losses, "up": messages * up, "down": 0}
        | changes.get(method, {})
        for method, (losses, messages) in runs.items()
        for compressor, up in {"randk:3": 2500, "natural": 1000, "quant:2:2": 500}.items()
    }
    return {"a9a": read_comparison(write_comparison(folder / "a9a", cells))}


def test_claims_are_judged_at_equal_cost(tmp_path):
    bits, measured, compressors, printed = claims.findings(made_up(tmp_path))
    assert "lowest loss in 3 of 3 panels. It leads from the start in 0." in bits.verdict
    assert measured.verdict == bits.verdict
    # The curves cross at DIANA's round 82.7, and a round of it costs 6,000 bits.
    assert bits.rows[1] == [
        *["a9a", "natural", "600 kbit"],
        *["2.5e-01", "3.8e-01", "9.0e-01", "498 kbit"],
    ]
    assert "natural beats randk in 3 of 3 cases, and quant does in 3" in compressors.verdict
    assert printed.rows[1] == ["natural", "1 Mbit", "0.58", "540 kbit", "582 kbit", "–"]


def test_a_claim_can_fail_on_one_axis_alone(tmp_path):
    bits, measured, *_ = claims.findings(made_up(tmp_path, canita={"down": 10_000}))
    assert "lowest loss in 3 of 3" in bits.verdict
    assert "lowest loss in 0 of 3" in measured.verdict
    assert {row[-1] for row in measured.rows} == {"behind at the end"}


def test_half_a_reproduction_is_not_judged(tmp_path):
    made_up(tmp_path)
    manifest = {"format_version": 1, "datasets": ["a9a", "w8a"], "flags": {}}
    (tmp_path / "reproduction.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match=r"runs on w8a .* have not all finished"):
        write_report(tmp_path)


def test_other_data_is_sent_to_compare():
    with pytest.raises(InputError, match="use canita compare"):
        CliRunner().invoke(command, ["--datasets", "news20"], catch_exceptions=False)


def test_a_repeated_option_loses_no_data_set():
    with pytest.raises(InputError, match="not 'news20'"):
        CliRunner().invoke(command, ["--datasets=news20", "--datasets=a9a"], catch_exceptions=False)
    assert "No such option" in CliRunner().invoke(command, ["--data=a9a", "--data=w8a"]).output


@pytest.mark.slow
def test_the_papers_setting_on_a9a(canita, data_file, tmp_path):
    words = ["reproduce", "--datasets", "a9a", "--rounds", 30]
    env = {"CANITA_DATA_DIR": str(data_file("a9a").parent)}
    log = canita(*words, env=env)
    folder = tmp_path / "runs/reproduction"
    cells = {
        (row["method"], row["compressor"]): summary(folder / "a9a" / row["folder"])
        for row in csv_rows(folder / "a9a/cells.csv")
    }
    for compressor, bits in {"randk:30": 960, "natural": 1107, "quant:12:2": 376.4}.items():
        for method in claims.METHODS:
            assert cells[method, compressor]["paper_bits_up"] == round(2 * 30 * 20 * bits)
    # An independent implementation needs 0.86, 0.64 and 0.22 million bits.
    ratios = log.partition("all clients summed: ")[2].splitlines()[0].rstrip(".").split(", ")
    found = np.array(ratios, float) * [1.5, 1.0, 0.4]
    assert found == pytest.approx([0.86, 0.64, 0.22], rel=0.08)
    assert len(Page(folder / "report.html").drawings) == 4
    assert "Skipping 9 of 9" in canita(*words, env=env)


@pytest.mark.slow
def test_tuning_adds_a_comparison_and_makes_none_of_theorys_runs_again(tmp_path, monkeypatch):
    monkeypatch.setattr(reproduce, "COMPRESSORS", ["quant"])
    name = "synthetic:100:5"
    reproduce.run([name], 3, [0], tmp_path, in_this_process)
    before = read_comparison(tmp_path / name)
    reproduce.run([name], 3, [0], tmp_path, in_this_process, tune=True)
    theory, tuned = (read_comparison(tmp_path / each) for each in (name, f"{name}-tuned"))
    summaries = [cell.record.summary for cell in before.cells]
    assert [cell.record.summary for cell in theory.cells] == summaries
    assert [s.cells[0].record.summary for s in tuned.series if s.is_theory] == summaries
    assert [series.method for series in tuned.series if series.is_best] == list(claims.METHODS)
