"""A user's module, seen as a function of the vector x and of the buffers' offsets."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from canita_client.network import runtime
from canita_client.network.inventory import take_inventory, unfit
from canita_common.arrays import Floats
from canita_common.errors import CanitaError, InputError
from canita_common.network import weights
from canita_common.network.architecture import split
from canita_common.network.trained import Origin
from canita_common.plugins import describe, source_line

Rows = NDArray[np.float32]
Slopes = Callable[[Floats], Floats]
"""From a batch's scores to the derivative of the loss in each."""

_SCORED_AT_ONCE = 256


class Network:
    """Its methods other than the constructor belong inside `isolated()`."""

    def __init__(self, name: str, factory: Any, seed: int, device: str) -> None:
        self.name, self._factory, self._device = name, factory, runtime.choose_device(device)
        with self.isolated(), self._blamed():
            runtime.seed(self._device, seed)
            made = factory if isinstance(factory, torch.nn.Module) else factory()
            if not isinstance(made, torch.nn.Module):
                raise unfit(name, f"returned a {type(made).__name__}. Return a torch.nn.Module")
            with suppress(Exception):  # It may be the caller's own, but not all can be copied.
                made = copy.deepcopy(made)
            self._module = (made if made.training else made.train()).to(self._device)
            self.architecture, values = take_inventory(name, self._module)
        self._trained = self.architecture.having("trained")
        self._parameters = [values[tensor.name] for tensor in self._trained]
        self._buffers = self.architecture.having("buffer")
        self._resting = [layer for layer in self._module.modules() if not layer.training]
        saved = set(map(id, values.values()))
        self._unsaved = {
            k: v.clone() for k, v in self._module.named_buffers() if id(v) not in saved
        }
        self.first = {t.name: _array(values[t.name]).copy() for t in self.architecture.travelling}
        """The weights from which x and the offsets are measured."""
        self.offsets: Floats = np.zeros(sum(tensor.size for tensor in self._buffers))
        """Of the buffers, in the model that the server last asked about."""
        self.origin = Origin(name, seed, self.architecture)

    @property
    def module(self) -> torch.nn.Module:
        """In evaluation mode."""
        self._set_mode(training=False)
        return self._module

    def isolated(self) -> AbstractContextManager[None]:
        return runtime.isolated(self._device)

    def seed(self, number: int) -> None:
        """For dropout, and whatever else the module draws."""
        runtime.seed(self._device, number)

    def load(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Set these entries of the `state_dict`."""
        state = self._module.state_dict()
        for name, array in arrays.items():
            state[name].copy_(torch.from_numpy(np.array(array)))

    def move_to(self, x: Floats) -> None:
        parts = zip(self._trained, self._parameters, split(x, self._trained), strict=True)
        for tensor, parameter, change in parts:
            weight = np.empty(tensor.shape, np.float32)
            np.add(self.first[tensor.name], change, out=weight, casting="same_kind")
            parameter.detach().copy_(torch.from_numpy(weight))

    def position(self) -> Floats:
        """The x at which the parameters are now."""
        return self._vector(self._parameters, self.first)

    def set_buffers(self, offsets: Floats) -> None:
        """Those that the module keeps out of its `state_dict` go back to their first values."""
        for tensor, offset in zip(self._buffers, split(offsets, self._buffers), strict=True):
            value = torch.from_numpy(weights.moved(self.first[tensor.name], offset))
            self._module.get_buffer(tensor.name).detach().copy_(value)
        for path, first in self._unsaved.items():
            owner, _, name = path.rpartition(".")
            setattr(self._module.get_submodule(owner), name, first.clone())

    def buffer_change(self, offsets: Floats) -> Floats:
        """How far the buffers have moved since `set_buffers` was given these offsets."""
        change = np.zeros(len(offsets))
        parts = (split(vector, self._buffers) for vector in (offsets, change))
        for tensor, offset, own in zip(self._buffers, *parts, strict=True):
            first, now = self.first[tensor.name], _array(self._module.get_buffer(tensor.name))
            if now.shape != tensor.shape:
                raise unfit(self.name, f"changed the shape of its buffer {tensor.name}. Keep it")
            moved = now != weights.moved(first, offset)
            np.subtract(now, first + offset, out=own, where=moved)
        return change

    def scores(self, rows: Callable[[slice], Rows], count: int, outputs: int) -> Floats:
        """In evaluation mode, for `count` rows: a score each, or a row of `outputs` scores."""
        self._set_mode(training=False)
        scores = np.empty((count, outputs) if outputs > 1 else count)
        with torch.no_grad(), self._blamed():
            for start in range(0, count, _SCORED_AT_ONCE):
                part = slice(start, min(count, start + _SCORED_AT_ONCE))
                scores[part] = _array(self._forward(rows(part), outputs))
        return scores

    def gradient(self, rows: Rows, outputs: int, slopes: Slopes) -> Floats:
        """In training mode, so it moves the buffers."""
        return self._vector(self._backward(rows, outputs, slopes))

    def step(self, rows: Rows, outputs: int, slopes: Slopes, rate: float, l2: float) -> None:
        """A step of SGD on the parameters where they are, as `torch.optim.SGD` takes it."""
        gradients = self._backward(rows, outputs, slopes)
        with torch.no_grad():
            for parameter, gradient in zip(self._parameters, gradients, strict=True):
                parameter.add_(gradient.add(parameter, alpha=l2) if l2 else gradient, alpha=-rate)

    def weights(self) -> Floats:
        """The trained tensors themselves, on which the penalty is taken."""
        return self._vector(self._parameters)

    def _backward(self, rows: Rows, outputs: int, slopes: Slopes) -> Sequence[torch.Tensor]:
        self._set_mode(training=True)
        with torch.enable_grad(), self._blamed():
            try:
                scores = self._forward(rows, outputs)
            except ValueError:
                if len(rows) > 1:
                    raise
                # BatchNorm can take no statistics from one row.
                self._set_mode(training=False)
                scores = self._forward(rows, outputs)
            if not scores.requires_grad:
                raise unfit(self.name, "gives scores that depend on no trained parameter. Check it")
            own = torch.from_numpy(slopes(_array(scores).astype(np.float64))).to(scores)
            found = torch.autograd.grad(scores, self._parameters, own, materialize_grads=True)
        return [gradient.to_dense() if gradient.is_sparse else gradient for gradient in found]

    def _forward(self, rows: Rows, outputs: int) -> torch.Tensor:
        scores = self._module(torch.from_numpy(rows).to(self._device))
        count = len(rows)
        if not isinstance(scores, torch.Tensor):
            raise unfit(self.name, f"returned a {type(scores).__name__}. Return a tensor of scores")
        if scores.shape == (count, outputs) or (outputs == 1 and scores.numel() == count):
            return scores.reshape(count) if outputs == 1 else scores
        need = f"one for each of the {outputs} classes" if outputs > 1 else "one"
        hint = "" if outputs > 1 else ", or use --loss softmax for a score per class"
        raise unfit(
            self.name,
            f"maps {count} rows to scores of shape {tuple(scores.shape)}, but the loss needs "
            f"{need} in each row. Change its last layer{hint}",
        )

    def _vector(
        self, values: Sequence[torch.Tensor], less: Mapping[str, NDArray[Any]] | None = None
    ) -> Floats:
        vector = np.empty(self.architecture.dimension)
        for tensor, value, part in zip(
            self._trained, values, split(vector, self._trained), strict=True
        ):
            part[...] = _array(value)
            if less:
                part -= less[tensor.name]
        return vector

    def _set_mode(self, training: bool) -> None:
        """Layers that the user left in evaluation mode stay in it."""
        if training == self._module.training:
            return
        self._module.train(training)
        for layer in self._resting:
            layer.training = False

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Turns an exception in the user's code into one line."""
        try:
            yield
        except (CanitaError, OverflowError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            forward = type(getattr(self, "_module", None))
            own = not forward.__module__.startswith(("torch.", "builtins"))
            where = source_line(getattr(forward, "forward", print) if own else self._factory, error)
            who = f"the model {self.name} raised"
            raise InputError(
                f"{who} {describe(error).rstrip('.')}{where}.",
                shareable=f"{who} {type(error).__name__}{where}.",
            ) from error


def _array(tensor: torch.Tensor) -> NDArray[Any]:
    array: NDArray[Any] = tensor.numpy(force=True)
    return array
