"""Whole runs through the public API."""

from functools import cache

from sklearn.datasets import load_svmlight_file

import canita
from canita.local import run_local
from canita_client.data import from_arrays
from canita_server.options import Options
from canita_server.storage.folder import read_rows

read = cache(load_svmlight_file)


def train(data, workers=1, **options):
    """`data` is a list with one (X, y) for each client, or a LIBSVM file to be divided."""
    rows = [data] if isinstance(data, list) else read(data)
    return canita.fit(*rows, workers=workers, **options)


def train_in_stages(shards, folder, stages, **options):
    """Stop after each number of rounds and resume, with the clients grouped anew.

    Returns the coefficients and the rows of metrics.csv. Unlike `fit`, it draws no report.
    """
    data = [from_arrays(X, y, "a client") for X, y in shards]
    for stage, rounds in enumerate(stages):
        layout = {"transport": "inprocess", "workers": 1 + stage % len(data)}
        wanted = Options(clients=len(data), rounds=rounds, **options)
        outcome = run_local(wanted, data, out=folder, resume=True, **layout)
    return outcome.model.coef, read_rows(folder)
