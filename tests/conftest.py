import logging
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, and idle BLAS threads would spin on the other tests' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("tests.support", "tests.release.agreement")

pytest_plugins = ["tests.docs.following"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def _outside_file(variable, name):
    folder = os.environ.get(variable)
    if not folder or not (Path(folder) / name).exists():
        pytest.skip(f"needs {name} in ${variable}")
    return Path(folder).resolve() / name


@pytest.fixture(scope="session")
def data_file():
    """data_file("a9a") is the path of a LIBSVM data set, or skips the test."""
    return lambda name: _outside_file("CANITA_DATA_DIR", name)


@pytest.fixture(scope="session")
def format_file():
    """format_file(name) is the path of a public LIBSVM test file, or skips the test."""
    return lambda name: _outside_file("CANITA_FORMATS_DIR", name)


@pytest.fixture(scope="session")
def table_file():
    """table_file("bank.csv") is the path of a real table, or skips the test."""
    return lambda name: _outside_file("CANITA_TABLES_DIR", name)


@pytest.fixture(autouse=True)
def _unchanged_logging():
    """A command that a test calls in this process sets up logging, which must not outlast it."""
    loggers = [logging.getLogger(name) for name in ("canita", "canita.client")]
    before = [(logger.level, logger.handlers[:]) for logger in loggers]
    yield
    for logger, (level, handlers) in zip(loggers, before, strict=True):
        logger.setLevel(level)
        logger.handlers[:] = handlers


@pytest.fixture
def canita(tmp_path):
    """Runs the `canita` command in tmp_path. See `Launcher`."""
    from tests.support.processes import Launcher

    with Launcher(tmp_path) as launcher:
        yield launcher


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """With CANITA_NO_SKIPS set, as in CI, a skipped test is a failed test."""
    report = yield
    if report.skipped and os.environ.get("CANITA_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped although CANITA_NO_SKIPS is set: {report.longrepr[-1]}"
    return report
