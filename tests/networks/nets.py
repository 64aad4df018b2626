"""Small networks for 6 columns and 3 classes, and rows for them."""

import os
from pathlib import Path

import numpy as np
import torch
from torch import nn

import canita

ENV = {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), os.getenv("PYTHONPATH", "")])}
"""With which a `canita` process finds this module."""


def rows(count=120, seed=0):
    X = np.random.default_rng(seed).standard_normal((count, 6)).astype(np.float32)
    return X, X[:, :3].argmax(1)


def fit(model, X=None, y=None, **options):
    usual = {"loss": "softmax", "method": "fedavg", "lr": 0.1, "rounds": 3, "batch_size": 16}
    data = rows() if X is None else (X, y)
    clients = {"clients": 3} if data[1] is not None else {}
    return canita.fit(*data, model=model, **usual | clients | options)


def bits(result):
    return {k: v.numpy().tobytes() for k, v in result.model.module.state_dict().items()}


def seeded(make, seed=0):
    torch.manual_seed(seed)
    return make()


def plain(hidden=8):
    return nn.Sequential(nn.Linear(6, hidden), nn.Tanh(), nn.Linear(hidden, 3))


def wider():
    return plain(9)


def normalised():
    return nn.Sequential(nn.Linear(6, 8), nn.BatchNorm1d(8), nn.Tanh(), nn.Linear(8, 3))


def noisy():
    return nn.Sequential(*normalised()[:3], nn.Dropout(0.3), nn.Linear(8, 3))


def mostly_frozen(hidden=2000):
    body = nn.Sequential(nn.Linear(6, hidden), nn.BatchNorm1d(hidden), nn.Linear(hidden, 8))
    return nn.Sequential(body.requires_grad_(False).eval(), nn.Linear(8, 3))


def drawn_otherwise(make):
    """As on a machine whose generator gives other numbers."""
    return lambda: seeded(make, 99)
