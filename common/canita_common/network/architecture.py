"""The tensors of a network: their names, shapes and roles, but not their values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest
from typing import Any, Literal

from numpy.typing import NDArray

from canita_common import limits, wire
from canita_common.arrays import Shapes
from canita_common.stubs import federation_pb2 as pb

Role = Literal["trained", "buffer", "frozen", "tied"]

DTYPES = {
    "float32": "F32",
    "float64": "F64",
    "float16": "F16",
    "int64": "I64",
    "int32": "I32",
    "int16": "I16",
    "int8": "I8",
    "uint8": "U8",
    "bool": "BOOL",
}
"""The types that can travel, by their names in NumPy and torch, and in a safetensors file."""

_ROLES: dict[Role, pb.Role] = {
    "trained": pb.ROLE_UNSPECIFIED,
    "buffer": pb.ROLE_BUFFER,
    "frozen": pb.ROLE_FROZEN,
    "tied": pb.ROLE_TIED,
}
_MOST_AXES, _MOST_TIED = 32, 64


@dataclass(frozen=True)
class Tensor:
    name: str
    """Its key in the module's `state_dict`."""
    shape: tuple[int, ...]
    role: Role = "trained"
    dtype: str = "float32"
    hash: int = 0
    """Of a frozen tensor's values."""
    tied_to: str = ""
    """The earlier tensor for which a tied one is another name."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        role = f"tied to {self.tied_to}" if self.tied_to else self.role
        size = " × ".join(map(str, self.shape)) or "scalar"
        return wire.printable(f"{self.name} ({role}, {size}, {self.dtype})", 300)


@dataclass(frozen=True)
class Architecture:
    tensors: tuple[Tensor, ...]

    def having(self, *roles: Role) -> list[Tensor]:
        return [tensor for tensor in self.tensors if tensor.role in roles]

    @property
    def travelling(self) -> list[Tensor]:
        return self.having("trained", "buffer")

    @property
    def dimension(self) -> int:
        return sum(tensor.size for tensor in self.having("trained"))

    @property
    def shapes(self) -> Shapes:
        """Of the consecutive parts of x."""
        return tuple(tensor.shape for tensor in self.having("trained"))

    def difference(self, other: "Architecture", here: str, there: str) -> str | None:
        """The first tensor that differs, in words. `here` and `there` name the two sides."""
        for own, theirs in zip_longest(self.tensors, other.tensors):
            if str(own) != str(theirs):
                return f"{here} has {own or 'nothing'} where {there} has {theirs or 'nothing'}"
            if own != theirs:
                return f"the tensor {own} has other values in {here} than in {there}"
        return None

    def pack(self) -> list[pb.Tensor]:
        return [
            pb.Tensor(
                name=tensor.name,
                shape=tensor.shape,
                role=_ROLES[tensor.role],
                dtype="" if tensor.dtype == Tensor.dtype else tensor.dtype,
                hash=tensor.hash,
                tied_to=tensor.tied_to,
            )
            for tensor in self.tensors
        ]

    @classmethod
    def unpack(cls, messages: Sequence[pb.Tensor]) -> "Architecture":
        """Raises ProtocolError unless they describe a network that can be trained."""
        roles, known = {number: role for role, number in _ROLES.items()}, dict[str, Tensor]()
        for each in messages:
            wire.require(
                each.role in roles and len(each.shape) <= _MOST_AXES, "a tensor is unknown"
            )
            named = 0 < len(each.name) <= limits.MAX_NAME_LENGTH and each.name != "__metadata__"
            wire.require(named and each.name not in known, "a tensor's name is impossible")
            role, dtype = roles[each.role], each.dtype or Tensor.dtype
            tensor = Tensor(each.name, tuple(each.shape), role, dtype, each.hash, each.tied_to)
            original = known.get(tensor.tied_to)
            sound = {
                "trained": dtype == Tensor.dtype and tensor.size,
                "buffer": dtype in DTYPES and tensor.size,
                "frozen": True,
                "tied": original and original.role in ("trained", "buffer"),
            }
            wire.require(sound[role], f"the tensor {tensor} is impossible")
            known[tensor.name] = tensor
        architecture = cls(tuple(known.values()))
        total = sum(tensor.size for tensor in architecture.travelling)
        copies = sum(known[tensor.tied_to].size for tensor in architecture.having("tied"))
        wire.require(architecture.dimension, "its network has nothing to train")
        fits = total <= limits.MAX_DIMENSION and copies <= _MOST_TIED * total
        wire.require(fits, "its network is over the limit")
        return architecture


def split(vector: NDArray[Any], tensors: Sequence[Tensor]) -> list[NDArray[Any]]:
    """Views of a vector that holds these tensors one after another."""
    ends = accumulate(tensor.size for tensor in tensors)
    return [
        vector[end - t.size : end].reshape(t.shape) for t, end in zip(tensors, ends, strict=True)
    ]
