"""Self-contained HTML reports. Matplotlib is imported only once there is something to draw."""

from pathlib import Path

from canita.report.options import DEFAULT, FigureOptions
from canita_common.errors import InputError

__all__ = ["FigureOptions", "remove_report", "write_report", "write_run_report"]


def write_run_report(folder: Path, options: FigureOptions = DEFAULT) -> Path:
    """Write a run's report.html, and its figures with their numbers."""
    from canita.report import run_page

    return run_page.write(folder, options)


def write_report(folder: Path, options: FigureOptions = DEFAULT) -> Path:
    """The same for whatever the folder holds: a run, a comparison or a reproduction."""
    from canita.report import comparison, comparison_page, reproduction_page
    from canita_server.storage.folder import SUMMARY

    if (folder / reproduction_page.MANIFEST).is_file():
        return reproduction_page.write(folder, options)
    if (folder / comparison.MANIFEST).is_file():
        return comparison_page.write(comparison.read_comparison(folder), folder, options)
    if (folder / SUMMARY).is_file():
        return write_run_report(folder, options)
    problem = f"has no {SUMMARY}" if folder.is_dir() else "is not a folder"
    raise InputError(
        f"{folder} {problem}. Give the --out folder of canita run, server, compare or reproduce."
    )


def remove_report(folder: Path) -> None:
    """Remove a comparison's page, figures and tables, when they show earlier results."""
    from canita.report import files, results
    from canita_server.storage import figures
    from canita_server.storage.folder import REPORT

    with files.removing():
        for name in (REPORT, *results.FILES):
            (folder / name).unlink(missing_ok=True)
        figures.remove(folder)
