"""model.npz: plain arrays that `numpy.load` opens without canita."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from canita_common import linear_model
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.network.trained import TrainedNetwork
from canita_common.shape import Column, Event, LabelType, Layout, Positions, Shape, count_terms
from canita_server.storage import network_file
from canita_server.storage.atomic import read_arrays, write_arrays

FORMAT_VERSION = 2
"""Only for a model that canita 0.1 would misread. It opens the others, as version 1."""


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
    network: TrainedNetwork | None = None
    """If the model is one. `coef` and `intercept` are then empty."""

    @classmethod
    def from_vector(
        cls, x: Floats, loss: str, shape: Shape, network: TrainedNetwork | None = None
    ) -> "StoredModel":
        if shape.event and shape.classes:
            shape = replace(shape, classes=shape.event.classes)
        if network:
            return cls(np.zeros(0), np.zeros(0), loss, shape, network=network)
        matrix = x.reshape(-1, linear_model.outputs(loss, shape))
        coef, intercept = matrix[: shape.features].T.copy(), matrix[shape.features :].sum(axis=0)
        if loss == "softmax":
            return cls(coef, intercept, loss, shape)
        return cls(coef[0], intercept.reshape(()), loss, shape)


def save(model: StoredModel, path: Path) -> None:
    shape = model.shape
    later = (
        shape.has_categories or shape.offset is not None or model.loss in linear_model.LATER_LOSSES
    )
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION if later or model.network else 1,
        "coef": model.coef,
        "intercept": model.intercept,
        "loss": model.loss,
        "layout": shape.layout,
        "index_base": shape.index_base,
    }
    optional: dict[str, Any] = {
        "classes": shape.classes,
        "feature_names": shape.names,
        "column_labels": model.column_labels,
        "label": shape.label_name,
        "label_type": shape.label_type,
        "label_position": shape.positions.label,
        "ignored_positions": shape.positions.ignored,
        "offset_position": shape.positions.offset,
        "positive": shape.event.positive,
        "negative": shape.event.negative,
        "means": [mean for column in shape.encoding for mean in column.means],
    }
    if shape.offset is not None:
        arrays["offset"] = shape.offset
    if shape.has_categories:
        optional |= {
            "feature_names": shape.terms,
            "column_names": shape.names,
            "level_counts": [len(column.levels) for column in shape.encoding],
            "levels": [level for column in shape.encoding for level in column.levels],
        }
    if model.network:
        origin = network_file.save(model.network, network_file.beside(path))
        arrays |= {"network": origin, "features": shape.features}
    write_arrays(path, arrays | {name: value for name, value in optional.items() if value})


def load(path: Path) -> StoredModel:
    try:
        arrays = read_arrays(path)
        if (version := int(arrays["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}. Upgrade canita to open it.")
        coef, intercept = (arrays[name].astype(np.float64) for name in ("coef", "intercept"))
        network = None
        if "network" in arrays:
            network = network_file.load(str(arrays["network"]), network_file.beside(path))
        shape = Shape(
            layout=arrays["layout"].item(),
            features=int(arrays["features"]) if network else coef.shape[-1],
            index_base=int(arrays["index_base"]),
            names=_items(arrays, "column_names" if "levels" in arrays else "feature_names"),
            classes=_items(arrays, "classes"),
            label_name=str(arrays.get("label", "")),
            label_type=arrays.get("label_type", np.array("")).item(),
            encoding=_encoding(arrays),
            event=Event(_items(arrays, "positive"), _items(arrays, "negative")),
            positions=Positions(
                int(arrays.get("label_position", 0)),
                _items(arrays, "ignored_positions"),
                int(arrays.get("offset_position", 0)),
            ),
            offset=str(arrays["offset"]) if "offset" in arrays else None,
        )
        column_labels = _items(arrays, "column_labels")
        loss = str(arrays["loss"])
        outputs = (len(shape.classes),) if loss == "softmax" else ()
        fits = (
            (network or coef.shape[:-1] == intercept.shape == outputs)
            and shape.layout in get_args(Layout)
            and shape.label_type in get_args(LabelType)
            and len(column_labels) in (0, shape.width)
            and count_terms(shape.encoding, shape.width) == shape.features
            and len(shape.names) == shape.width * (shape.layout == "named")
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
    return StoredModel(coef, intercept, loss, shape, column_labels, network)


def _items(arrays: dict[str, NDArray[Any]], name: str) -> tuple[Any, ...]:
    return tuple(arrays[name].tolist()) if name in arrays else ()


def _encoding(arrays: dict[str, NDArray[Any]]) -> tuple[Column, ...]:
    """`levels` and `means` hold those of each column in turn."""
    levels, means = _items(arrays, "levels"), _items(arrays, "means")
    columns, level, term = [], 0, 0
    for count in _items(arrays, "level_counts") or (0,) * len(means):
        column = Column(tuple(map(str, levels[level : level + count])))
        columns.append(replace(column, means=tuple(map(float, means[term : term + column.terms]))))
        level, term = level + count, term + column.terms
    if level != len(levels) or len(means) not in (0, term):
        raise ValueError("its levels and means do not fit together")
    return tuple(columns)
