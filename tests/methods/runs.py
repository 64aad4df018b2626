"""Whole runs through the public API."""

from functools import cache

from sklearn.datasets import load_svmlight_file

import canita

read = cache(load_svmlight_file)


def train(data, workers=1, **options):
    """`data` is a list with one (X, y) for each client, or a LIBSVM file to be divided."""
    rows = [data] if isinstance(data, list) else read(data)
    return canita.fit(*rows, workers=workers, **options)
