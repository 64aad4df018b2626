"""Self-contained HTML reports. Matplotlib is imported only once there is something to draw."""

from collections.abc import Sequence
from pathlib import Path

from canita.report import style
from canita_common.errors import InputError, RunError


def write_run_report(folder: Path, formats: Sequence[str] = ()) -> Path:
    """Write a run's report.html, and its figures as SVG and in each of `formats`."""
    from canita.report import run_page

    return run_page.write(folder, formats)


def write_report(folder: Path, formats: Sequence[str] = ()) -> Path:
    """The same for whatever the folder holds: a run, a comparison or a reproduction."""
    from canita.report import comparison, comparison_page, reproduction_page
    from canita_server.storage.folder import SUMMARY

    if (folder / reproduction_page.MANIFEST).is_file():
        return reproduction_page.write(folder, formats)
    if (folder / comparison.MANIFEST).is_file():
        return comparison_page.write(comparison.read_comparison(folder), folder, formats)
    if (folder / SUMMARY).is_file():
        return write_run_report(folder, formats)
    problem = f"has no {SUMMARY}" if folder.is_dir() else "is not a folder"
    raise InputError(
        f"{folder} {problem}. Give the --out folder of canita run, server, compare or reproduce."
    )


def remove_report(folder: Path) -> None:
    """Remove report.html and the figures that canita drew, when they show earlier results."""
    from canita_server.storage.folder import REPORT

    figures = (f"figures/{name}.{kind}" for name in style.FIGURES for kind in style.FORMATS)
    try:
        for name in (REPORT, *figures):
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise RunError(
            f"Cannot remove {error.filename}, which shows earlier results: {error.strerror}."
        ) from None
