"""Networks for Fashion-MNIST (Xiao, Rasul and Vollgraf), as in --model fashion:perceptron.

As a script, it writes fashion-train.npz and fashion-test.npz into the current folder. The images
come from Debian's package dataset-fashion-mnist, or from the folder $FASHION_MNIST_DIR.
"""

import gzip
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from torch import nn

FOLDER = Path(os.environ.get("FASHION_MNIST_DIR", "/usr/share/datasets/fashion-mnist"))


def read(part: str) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """Rows of 784 pixels from 0 to 1, and their classes. `part` is train or t10k."""
    try:
        images, labels = (
            np.frombuffer(gzip.decompress((FOLDER / name).read_bytes()), np.uint8)
            for name in (f"{part}-images-idx3-ubyte.gz", f"{part}-labels-idx1-ubyte.gz")
        )
    except FileNotFoundError:
        raise SystemExit(
            f"Fashion-MNIST is not in {FOLDER}. Run apt-get install dataset-fashion-mnist, or set "
            "FASHION_MNIST_DIR."
        ) from None
    return images[16:].reshape(-1, 784) / np.float32(255), labels[8:].astype(np.int64)


def perceptron(hidden: int = 128) -> nn.Module:
    """101,770 parameters."""
    return nn.Sequential(nn.Linear(784, hidden), nn.ReLU(), nn.Linear(hidden, 10))


def convolutional() -> nn.Module:
    """56,826 parameters."""
    return nn.Sequential(
        nn.Unflatten(1, (1, 28, 28)),
        *(nn.Conv2d(1, 16, 4, stride=4), nn.ReLU(), nn.Conv2d(16, 32, 3), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(800, 64), nn.ReLU(), nn.Linear(64, 10)),
    )


def normalised() -> nn.Module:
    """With BatchNorm, pooling and dropout. 31,362 parameters."""
    return nn.Sequential(
        nn.Unflatten(1, (1, 28, 28)),
        *(nn.Conv2d(1, 8, 5, stride=2, padding=2), nn.MaxPool2d(2), nn.BatchNorm2d(8), nn.ReLU()),
        *(nn.Conv2d(8, 24, 3), nn.BatchNorm2d(24), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(600, 48), nn.ReLU(), nn.Dropout(0.1), nn.Linear(48, 10)),
    )


def deep() -> nn.Module:
    """Narrow, with two kinds of normalisation. 40,714 parameters."""
    return nn.Sequential(
        *(nn.Linear(784, 48), nn.BatchNorm1d(48), nn.ReLU(), nn.Dropout(0.1)),
        *(nn.Linear(48, 48), nn.LayerNorm(48), nn.GELU(), nn.Linear(48, 10)),
    )


def patches() -> nn.Module:
    """With BatchNorm after every hidden layer. 34,698 parameters."""
    return nn.Sequential(
        nn.Unflatten(1, (1, 28, 28)),
        *(nn.Conv2d(1, 32, 7, stride=7, bias=False), nn.BatchNorm2d(32), nn.ReLU()),
        *(nn.Conv2d(32, 32, 2, bias=False), nn.BatchNorm2d(32), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(288, 96), nn.BatchNorm1d(96), nn.ReLU(), nn.Linear(96, 10)),
    )


if __name__ == "__main__":
    for name, part in {"fashion-train.npz": "train", "fashion-test.npz": "t10k"}.items():
        rows, labels = read(part)
        np.savez(name, X=rows, y=labels)
