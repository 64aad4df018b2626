"""model.npz: plain arrays that `numpy.load` opens without canita."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from canita_common import linear_model
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.shape import LabelType, Layout, Shape
from canita_server.storage.atomic import read_arrays, write_arrays

FORMAT_VERSION = 1


@dataclass(frozen=True)
class StoredModel:
    coef: Floats
    """Length d, or classes × d for softmax."""
    intercept: Floats
    """A scalar array, or one per class for softmax. Zero without --intercept."""
    loss: str
    shape: Shape
    column_labels: tuple[str, ...] = ()
    """For a model of a data frame without names, the labels of its columns, such as 0, 1, 2."""

    @classmethod
    def from_vector(cls, x: Floats, loss: str, shape: Shape) -> "StoredModel":
        matrix = x.reshape(-1, linear_model.outputs(loss, shape))
        coef, intercept = matrix[: shape.features].T.copy(), matrix[shape.features :].sum(axis=0)
        if loss == "softmax":
            return cls(coef, intercept, loss, shape)
        return cls(coef[0], intercept.reshape(()), loss, shape)


def save(model: StoredModel, path: Path) -> None:
    shape = model.shape
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "coef": model.coef,
        "intercept": model.intercept,
        "loss": model.loss,
        "layout": shape.layout,
        "index_base": shape.index_base,
    }
    optional = {
        "classes": shape.classes,
        "feature_names": shape.names,
        "column_labels": model.column_labels,
        "label": shape.label_name,
        "label_type": shape.label_type,
    }
    write_arrays(path, arrays | {name: value for name, value in optional.items() if value})


def load(path: Path) -> StoredModel:
    try:
        arrays = read_arrays(path)
        if (version := int(arrays["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}. Upgrade canita to open it.")
        coef, intercept = (arrays[name].astype(np.float64) for name in ("coef", "intercept"))
        shape = Shape(
            layout=arrays["layout"].item(),
            features=coef.shape[-1],
            index_base=int(arrays["index_base"]),
            names=tuple(arrays.get("feature_names", np.zeros(0)).tolist()),
            classes=tuple(arrays.get("classes", np.zeros(0)).tolist()),
            label_name=str(arrays.get("label", "")),
            label_type=arrays.get("label_type", np.array("")).item(),
        )
        column_labels = tuple(arrays.get("column_labels", np.zeros(0)).tolist())
        loss = str(arrays["loss"])
        outputs = (len(shape.classes),) if loss == "softmax" else ()
        fits = (
            coef.shape[:-1] == intercept.shape == outputs
            and shape.layout in get_args(Layout)
            and shape.label_type in get_args(LabelType)
            and len(column_labels) in (0, shape.features)
            and len(shape.names) == shape.features * (shape.layout == "named")
            and (loss != "logistic" or len(shape.classes) == 2)
        )
        if not fits:
            raise ValueError("its arrays do not fit together")
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"there is no {path}. Give the folder of a finished run.") from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is damaged or is not a canita model ({error}). "
            "Run the training command again with --resume to write it anew."
        ) from None
    return StoredModel(coef, intercept, loss, shape, column_labels)
