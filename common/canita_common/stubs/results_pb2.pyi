from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class CurvatureRequest(_message.Message):
    __slots__ = ("totals_only",)
    TOTALS_ONLY_FIELD_NUMBER: _ClassVar[int]
    totals_only: bool
    def __init__(self, totals_only: bool = ...) -> None: ...

class Curvature(_message.Message):
    __slots__ = ("overflowed", "weight", "dropped", "deviance", "saturated", "gradient", "information", "design")
    OVERFLOWED_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    DEVIANCE_FIELD_NUMBER: _ClassVar[int]
    SATURATED_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_FIELD_NUMBER: _ClassVar[int]
    INFORMATION_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    overflowed: bool
    weight: float
    dropped: int
    deviance: float
    saturated: float
    gradient: bytes
    information: bytes
    design: bytes
    def __init__(self, overflowed: bool = ..., weight: _Optional[float] = ..., dropped: _Optional[int] = ..., deviance: _Optional[float] = ..., saturated: _Optional[float] = ..., gradient: _Optional[bytes] = ..., information: _Optional[bytes] = ..., design: _Optional[bytes] = ...) -> None: ...

class ScoreRequest(_message.Message):
    __slots__ = ("rankings",)
    RANKINGS_FIELD_NUMBER: _ClassVar[int]
    rankings: bool
    def __init__(self, rankings: bool = ...) -> None: ...

class ScoreSums(_message.Message):
    __slots__ = ("rows", "weight", "loss", "correct", "squared_error", "rankings", "dealt")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    CORRECT_FIELD_NUMBER: _ClassVar[int]
    SQUARED_ERROR_FIELD_NUMBER: _ClassVar[int]
    RANKINGS_FIELD_NUMBER: _ClassVar[int]
    DEALT_FIELD_NUMBER: _ClassVar[int]
    rows: int
    weight: float
    loss: float
    correct: float
    squared_error: float
    rankings: _containers.RepeatedCompositeFieldContainer[Ranking]
    dealt: bool
    def __init__(self, rows: _Optional[int] = ..., weight: _Optional[float] = ..., loss: _Optional[float] = ..., correct: _Optional[float] = ..., squared_error: _Optional[float] = ..., rankings: _Optional[_Iterable[_Union[Ranking, _Mapping]]] = ..., dealt: bool = ...) -> None: ...

class Ranking(_message.Message):
    __slots__ = ("means", "positives", "negatives", "reaches", "wins")
    MEANS_FIELD_NUMBER: _ClassVar[int]
    POSITIVES_FIELD_NUMBER: _ClassVar[int]
    NEGATIVES_FIELD_NUMBER: _ClassVar[int]
    REACHES_FIELD_NUMBER: _ClassVar[int]
    WINS_FIELD_NUMBER: _ClassVar[int]
    means: bytes
    positives: bytes
    negatives: bytes
    reaches: bytes
    wins: float
    def __init__(self, means: _Optional[bytes] = ..., positives: _Optional[bytes] = ..., negatives: _Optional[bytes] = ..., reaches: _Optional[bytes] = ..., wins: _Optional[float] = ...) -> None: ...

class Term(_message.Message):
    __slots__ = ("term", "estimate", "std_error", "statistic", "p_value", "ci_low", "ci_high", "note")
    TERM_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    STD_ERROR_FIELD_NUMBER: _ClassVar[int]
    STATISTIC_FIELD_NUMBER: _ClassVar[int]
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    CI_LOW_FIELD_NUMBER: _ClassVar[int]
    CI_HIGH_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    term: str
    estimate: float
    std_error: float
    statistic: float
    p_value: float
    ci_low: float
    ci_high: float
    note: str
    def __init__(self, term: _Optional[str] = ..., estimate: _Optional[float] = ..., std_error: _Optional[float] = ..., statistic: _Optional[float] = ..., p_value: _Optional[float] = ..., ci_low: _Optional[float] = ..., ci_high: _Optional[float] = ..., note: _Optional[str] = ...) -> None: ...

class Table(_message.Message):
    __slots__ = ("terms", "remarks", "rows", "dropped", "deviance", "aic", "degrees_of_freedom")
    TERMS_FIELD_NUMBER: _ClassVar[int]
    REMARKS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    DEVIANCE_FIELD_NUMBER: _ClassVar[int]
    AIC_FIELD_NUMBER: _ClassVar[int]
    DEGREES_OF_FREEDOM_FIELD_NUMBER: _ClassVar[int]
    terms: _containers.RepeatedCompositeFieldContainer[Term]
    remarks: _containers.RepeatedScalarFieldContainer[str]
    rows: int
    dropped: int
    deviance: float
    aic: float
    degrees_of_freedom: float
    def __init__(self, terms: _Optional[_Iterable[_Union[Term, _Mapping]]] = ..., remarks: _Optional[_Iterable[str]] = ..., rows: _Optional[int] = ..., dropped: _Optional[int] = ..., deviance: _Optional[float] = ..., aic: _Optional[float] = ..., degrees_of_freedom: _Optional[float] = ...) -> None: ...

class Conclusions(_message.Message):
    __slots__ = ("converged", "table")
    CONVERGED_FIELD_NUMBER: _ClassVar[int]
    TABLE_FIELD_NUMBER: _ClassVar[int]
    converged: bool
    table: Table
    def __init__(self, converged: bool = ..., table: _Optional[_Union[Table, _Mapping]] = ...) -> None: ...
