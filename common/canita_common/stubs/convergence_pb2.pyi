from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class EvidenceRequest(_message.Message):
    __slots__ = ("step", "matrix", "total_rows")
    STEP_FIELD_NUMBER: _ClassVar[int]
    MATRIX_FIELD_NUMBER: _ClassVar[int]
    TOTAL_ROWS_FIELD_NUMBER: _ClassVar[int]
    step: float
    matrix: bool
    total_rows: int
    def __init__(self, step: _Optional[float] = ..., matrix: bool = ..., total_rows: _Optional[int] = ...) -> None: ...

class Magnitudes(_message.Message):
    __slots__ = ("top", "rungs")
    TOP_FIELD_NUMBER: _ClassVar[int]
    RUNGS_FIELD_NUMBER: _ClassVar[int]
    top: int
    rungs: bytes
    def __init__(self, top: _Optional[int] = ..., rungs: _Optional[bytes] = ...) -> None: ...

class Evidence(_message.Message):
    __slots__ = ("overflowed", "masses", "slopes", "centred", "centre_sums", "supports", "spreads", "gradient", "step", "conditioning", "singular", "local_dependence", "separated", "factor", "exact_gradient")
    OVERFLOWED_FIELD_NUMBER: _ClassVar[int]
    MASSES_FIELD_NUMBER: _ClassVar[int]
    SLOPES_FIELD_NUMBER: _ClassVar[int]
    CENTRED_FIELD_NUMBER: _ClassVar[int]
    CENTRE_SUMS_FIELD_NUMBER: _ClassVar[int]
    SUPPORTS_FIELD_NUMBER: _ClassVar[int]
    SPREADS_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    CONDITIONING_FIELD_NUMBER: _ClassVar[int]
    SINGULAR_FIELD_NUMBER: _ClassVar[int]
    LOCAL_DEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    SEPARATED_FIELD_NUMBER: _ClassVar[int]
    FACTOR_FIELD_NUMBER: _ClassVar[int]
    EXACT_GRADIENT_FIELD_NUMBER: _ClassVar[int]
    overflowed: bool
    masses: bytes
    slopes: bytes
    centred: _containers.RepeatedScalarFieldContainer[int]
    centre_sums: _containers.RepeatedScalarFieldContainer[float]
    supports: Magnitudes
    spreads: Magnitudes
    gradient: bytes
    step: float
    conditioning: float
    singular: bool
    local_dependence: bool
    separated: bool
    factor: bytes
    exact_gradient: bytes
    def __init__(self, overflowed: bool = ..., masses: _Optional[bytes] = ..., slopes: _Optional[bytes] = ..., centred: _Optional[_Iterable[int]] = ..., centre_sums: _Optional[_Iterable[float]] = ..., supports: _Optional[_Union[Magnitudes, _Mapping]] = ..., spreads: _Optional[_Union[Magnitudes, _Mapping]] = ..., gradient: _Optional[bytes] = ..., step: _Optional[float] = ..., conditioning: _Optional[float] = ..., singular: bool = ..., local_dependence: bool = ..., separated: bool = ..., factor: _Optional[bytes] = ..., exact_gradient: _Optional[bytes] = ...) -> None: ...
