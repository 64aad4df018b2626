"""How a loss and a shape determine the vector that is optimised.

The vector is a (features + intercept) × outputs matrix, flattened by rows, so the intercepts come
last. Only softmax has more than one output.
"""

from canita_common import limits
from canita_common.errors import InputError
from canita_common.shape import Shape, label_text

LOSSES = ("logistic", "squared", "softmax", "poisson")
CLASSIFIERS = ("logistic", "softmax")
LATER_LOSSES = ("poisson",)
"""Those that canita 0.1 lacks."""
UNBOUNDED_CURVATURE = ("poisson",)
"""The losses that have no smoothness constant."""


def outputs(loss: str, shape: Shape) -> int:
    return max(1, len(shape.classes)) if loss == "softmax" else 1


def modelled_class(loss: str, shape: Shape) -> str | None:
    """What the model gives the probability of, such as `ill = 1 or Yes`, if it is one event."""
    if shape.event:
        labels = " or ".join(shape.event.positive)
    elif loss == "logistic":
        label = shape.classes[1]
        labels = str(bool(label)) if shape.label_type == "bool" else label_text(label)
    else:
        return None
    column = f"column {shape.positions.label}" if shape.positions.label else "label"
    return f"{shape.label_name or column} = {labels}"


def dimension(loss: str, shape: Shape, intercept: bool, clients: int) -> int:
    """d, checked against the limits before anything of that size is allocated."""
    d = (shape.features + intercept) * outputs(loss, shape)
    if d > limits.MAX_DIMENSION:
        raise InputError(
            f"the model would have {d:,} parameters, over the limit of {limits.MAX_DIMENSION:,}. "
            "Look for a stray feature index, or use fewer features or classes."
        )
    if d * clients > limits.MAX_STATE:
        raise InputError(
            f"{clients:,} clients × {d:,} parameters is over the limit of {limits.MAX_STATE:,}. "
            "Look for a stray feature index, or use fewer clients."
        )
    return d
