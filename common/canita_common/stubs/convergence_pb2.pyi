from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class EvidenceRequest(_message.Message):
    __slots__ = ("step", "total_rows", "block", "total_weight")
    STEP_FIELD_NUMBER: _ClassVar[int]
    TOTAL_ROWS_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    TOTAL_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    step: float
    total_rows: int
    block: _containers.RepeatedScalarFieldContainer[int]
    total_weight: float
    def __init__(self, step: _Optional[float] = ..., total_rows: _Optional[int] = ..., block: _Optional[_Iterable[int]] = ..., total_weight: _Optional[float] = ...) -> None: ...

class Magnitudes(_message.Message):
    __slots__ = ("top", "rungs")
    TOP_FIELD_NUMBER: _ClassVar[int]
    RUNGS_FIELD_NUMBER: _ClassVar[int]
    top: int
    rungs: bytes
    def __init__(self, top: _Optional[int] = ..., rungs: _Optional[bytes] = ...) -> None: ...

class HessianBlock(_message.Message):
    __slots__ = ("gradient", "factor", "decrement")
    GRADIENT_FIELD_NUMBER: _ClassVar[int]
    FACTOR_FIELD_NUMBER: _ClassVar[int]
    DECREMENT_FIELD_NUMBER: _ClassVar[int]
    gradient: bytes
    factor: bytes
    decrement: float
    def __init__(self, gradient: _Optional[bytes] = ..., factor: _Optional[bytes] = ..., decrement: _Optional[float] = ...) -> None: ...

class Evidence(_message.Message):
    __slots__ = ("overflowed", "masses", "slopes", "centred", "centres", "supports", "spreads", "gradient", "step", "sizes", "conditioning", "singular", "separated", "few_rows", "block")
    OVERFLOWED_FIELD_NUMBER: _ClassVar[int]
    MASSES_FIELD_NUMBER: _ClassVar[int]
    SLOPES_FIELD_NUMBER: _ClassVar[int]
    CENTRED_FIELD_NUMBER: _ClassVar[int]
    CENTRES_FIELD_NUMBER: _ClassVar[int]
    SUPPORTS_FIELD_NUMBER: _ClassVar[int]
    SPREADS_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    CONDITIONING_FIELD_NUMBER: _ClassVar[int]
    SINGULAR_FIELD_NUMBER: _ClassVar[int]
    SEPARATED_FIELD_NUMBER: _ClassVar[int]
    FEW_ROWS_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    overflowed: bool
    masses: bytes
    slopes: bytes
    centred: _containers.RepeatedScalarFieldContainer[int]
    centres: _containers.RepeatedScalarFieldContainer[float]
    supports: Magnitudes
    spreads: Magnitudes
    gradient: bytes
    step: float
    sizes: Magnitudes
    conditioning: float
    singular: bool
    separated: bool
    few_rows: bool
    block: HessianBlock
    def __init__(self, overflowed: bool = ..., masses: _Optional[bytes] = ..., slopes: _Optional[bytes] = ..., centred: _Optional[_Iterable[int]] = ..., centres: _Optional[_Iterable[float]] = ..., supports: _Optional[_Union[Magnitudes, _Mapping]] = ..., spreads: _Optional[_Union[Magnitudes, _Mapping]] = ..., gradient: _Optional[bytes] = ..., step: _Optional[float] = ..., sizes: _Optional[_Union[Magnitudes, _Mapping]] = ..., conditioning: _Optional[float] = ..., singular: bool = ..., separated: bool = ..., few_rows: bool = ..., block: _Optional[_Union[HessianBlock, _Mapping]] = ...) -> None: ...
