from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Layout(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    LAYOUT_UNSPECIFIED: _ClassVar[Layout]
    LAYOUT_INDEXED: _ClassVar[Layout]
    LAYOUT_NAMED: _ClassVar[Layout]
    LAYOUT_POSITIONAL: _ClassVar[Layout]

class LabelType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    LABEL_TYPE_UNSPECIFIED: _ClassVar[LabelType]
    LABEL_TYPE_BOOL: _ClassVar[LabelType]
    LABEL_TYPE_INT: _ClassVar[LabelType]

class Role(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ROLE_UNSPECIFIED: _ClassVar[Role]
    ROLE_BUFFER: _ClassVar[Role]
    ROLE_FROZEN: _ClassVar[Role]
    ROLE_TIED: _ClassVar[Role]

class Point(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    POINT_UNSPECIFIED: _ClassVar[Point]
    POINT_Y: _ClassVar[Point]
    POINT_W: _ClassVar[Point]

class Verdict(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    VERDICT_UNSPECIFIED: _ClassVar[Verdict]
    VERDICT_FINISHED: _ClassVar[Verdict]
    VERDICT_FAILED: _ClassVar[Verdict]
    VERDICT_REFUSED: _ClassVar[Verdict]
    VERDICT_SUSPENDED: _ClassVar[Verdict]
LAYOUT_UNSPECIFIED: Layout
LAYOUT_INDEXED: Layout
LAYOUT_NAMED: Layout
LAYOUT_POSITIONAL: Layout
LABEL_TYPE_UNSPECIFIED: LabelType
LABEL_TYPE_BOOL: LabelType
LABEL_TYPE_INT: LabelType
ROLE_UNSPECIFIED: Role
ROLE_BUFFER: Role
ROLE_FROZEN: Role
ROLE_TIED: Role
POINT_UNSPECIFIED: Point
POINT_Y: Point
POINT_W: Point
VERDICT_UNSPECIFIED: Verdict
VERDICT_FINISHED: Verdict
VERDICT_FAILED: Verdict
VERDICT_REFUSED: Verdict
VERDICT_SUSPENDED: Verdict

class Beat(_message.Message):
    __slots__ = ("interval_ms",)
    INTERVAL_MS_FIELD_NUMBER: _ClassVar[int]
    interval_ms: int
    def __init__(self, interval_ms: _Optional[int] = ...) -> None: ...

class ServerMessage(_message.Message):
    __slots__ = ("round", "terms", "setup", "restore", "finish", "check", "fetch", "curvature", "score", "result", "first_weights")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    SETUP_FIELD_NUMBER: _ClassVar[int]
    RESTORE_FIELD_NUMBER: _ClassVar[int]
    FINISH_FIELD_NUMBER: _ClassVar[int]
    CHECK_FIELD_NUMBER: _ClassVar[int]
    FETCH_FIELD_NUMBER: _ClassVar[int]
    CURVATURE_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    FIRST_WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    round: Round
    terms: Terms
    setup: Setup
    restore: Restore
    finish: Finish
    check: Check
    fetch: Fetch
    curvature: Check
    score: Check
    result: Check
    first_weights: FirstWeights
    def __init__(self, round: _Optional[_Union[Round, _Mapping]] = ..., terms: _Optional[_Union[Terms, _Mapping]] = ..., setup: _Optional[_Union[Setup, _Mapping]] = ..., restore: _Optional[_Union[Restore, _Mapping]] = ..., finish: _Optional[_Union[Finish, _Mapping]] = ..., check: _Optional[_Union[Check, _Mapping]] = ..., fetch: _Optional[_Union[Fetch, _Mapping]] = ..., curvature: _Optional[_Union[Check, _Mapping]] = ..., score: _Optional[_Union[Check, _Mapping]] = ..., result: _Optional[_Union[Check, _Mapping]] = ..., first_weights: _Optional[_Union[FirstWeights, _Mapping]] = ...) -> None: ...

class ClientMessage(_message.Message):
    __slots__ = ("reply", "join", "ready", "failure", "evidence", "fetched", "curvature", "score", "result")
    REPLY_FIELD_NUMBER: _ClassVar[int]
    JOIN_FIELD_NUMBER: _ClassVar[int]
    READY_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    EVIDENCE_FIELD_NUMBER: _ClassVar[int]
    FETCHED_FIELD_NUMBER: _ClassVar[int]
    CURVATURE_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    reply: Reply
    join: Join
    ready: Ready
    failure: Failure
    evidence: CheckReply
    fetched: FetchReply
    curvature: CheckReply
    score: CheckReply
    result: CheckReply
    def __init__(self, reply: _Optional[_Union[Reply, _Mapping]] = ..., join: _Optional[_Union[Join, _Mapping]] = ..., ready: _Optional[_Union[Ready, _Mapping]] = ..., failure: _Optional[_Union[Failure, _Mapping]] = ..., evidence: _Optional[_Union[CheckReply, _Mapping]] = ..., fetched: _Optional[_Union[FetchReply, _Mapping]] = ..., curvature: _Optional[_Union[CheckReply, _Mapping]] = ..., score: _Optional[_Union[CheckReply, _Mapping]] = ..., result: _Optional[_Union[CheckReply, _Mapping]] = ...) -> None: ...

class Terms(_message.Message):
    __slots__ = ("protocol_version", "loss", "compressor", "method", "downlink", "later_loss", "model", "seed")
    PROTOCOL_VERSION_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    COMPRESSOR_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    DOWNLINK_FIELD_NUMBER: _ClassVar[int]
    LATER_LOSS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    protocol_version: int
    loss: str
    compressor: str
    method: str
    downlink: str
    later_loss: str
    model: str
    seed: int
    def __init__(self, protocol_version: _Optional[int] = ..., loss: _Optional[str] = ..., compressor: _Optional[str] = ..., method: _Optional[str] = ..., downlink: _Optional[str] = ..., later_loss: _Optional[str] = ..., model: _Optional[str] = ..., seed: _Optional[int] = ...) -> None: ...

class Shape(_message.Message):
    __slots__ = ("layout", "features", "index_base", "names", "class_numbers", "class_words", "label_name", "label_type", "encoding", "positive", "negative", "label_position", "ignored_positions", "offset", "offset_position")
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    INDEX_BASE_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    CLASS_NUMBERS_FIELD_NUMBER: _ClassVar[int]
    CLASS_WORDS_FIELD_NUMBER: _ClassVar[int]
    LABEL_NAME_FIELD_NUMBER: _ClassVar[int]
    LABEL_TYPE_FIELD_NUMBER: _ClassVar[int]
    ENCODING_FIELD_NUMBER: _ClassVar[int]
    POSITIVE_FIELD_NUMBER: _ClassVar[int]
    NEGATIVE_FIELD_NUMBER: _ClassVar[int]
    LABEL_POSITION_FIELD_NUMBER: _ClassVar[int]
    IGNORED_POSITIONS_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    OFFSET_POSITION_FIELD_NUMBER: _ClassVar[int]
    layout: Layout
    features: int
    index_base: int
    names: _containers.RepeatedScalarFieldContainer[str]
    class_numbers: _containers.RepeatedScalarFieldContainer[float]
    class_words: _containers.RepeatedScalarFieldContainer[str]
    label_name: str
    label_type: LabelType
    encoding: _containers.RepeatedCompositeFieldContainer[Column]
    positive: _containers.RepeatedScalarFieldContainer[str]
    negative: _containers.RepeatedScalarFieldContainer[str]
    label_position: int
    ignored_positions: _containers.RepeatedScalarFieldContainer[int]
    offset: str
    offset_position: int
    def __init__(self, layout: _Optional[_Union[Layout, str]] = ..., features: _Optional[int] = ..., index_base: _Optional[int] = ..., names: _Optional[_Iterable[str]] = ..., class_numbers: _Optional[_Iterable[float]] = ..., class_words: _Optional[_Iterable[str]] = ..., label_name: _Optional[str] = ..., label_type: _Optional[_Union[LabelType, str]] = ..., encoding: _Optional[_Iterable[_Union[Column, _Mapping]]] = ..., positive: _Optional[_Iterable[str]] = ..., negative: _Optional[_Iterable[str]] = ..., label_position: _Optional[int] = ..., ignored_positions: _Optional[_Iterable[int]] = ..., offset: _Optional[str] = ..., offset_position: _Optional[int] = ...) -> None: ...

class Column(_message.Message):
    __slots__ = ("levels", "means", "count", "weight")
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    levels: _containers.RepeatedScalarFieldContainer[str]
    means: _containers.RepeatedScalarFieldContainer[float]
    count: int
    weight: float
    def __init__(self, levels: _Optional[_Iterable[str]] = ..., means: _Optional[_Iterable[float]] = ..., count: _Optional[int] = ..., weight: _Optional[float] = ...) -> None: ...

class Join(_message.Message):
    __slots__ = ("protocol_version", "name", "instance", "shards", "fingerprint", "rows", "shape", "rows_hash", "revision", "sites", "weight", "has_test_rows", "keeps_result", "tensors", "first_hash", "test_hash")
    PROTOCOL_VERSION_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    SHARDS_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    ROWS_HASH_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    HAS_TEST_ROWS_FIELD_NUMBER: _ClassVar[int]
    KEEPS_RESULT_FIELD_NUMBER: _ClassVar[int]
    TENSORS_FIELD_NUMBER: _ClassVar[int]
    FIRST_HASH_FIELD_NUMBER: _ClassVar[int]
    TEST_HASH_FIELD_NUMBER: _ClassVar[int]
    protocol_version: int
    name: str
    instance: int
    shards: int
    fingerprint: bytes
    rows: int
    shape: Shape
    rows_hash: int
    revision: int
    sites: _containers.RepeatedScalarFieldContainer[str]
    weight: float
    has_test_rows: bool
    keeps_result: bool
    tensors: _containers.RepeatedCompositeFieldContainer[Tensor]
    first_hash: int
    test_hash: int
    def __init__(self, protocol_version: _Optional[int] = ..., name: _Optional[str] = ..., instance: _Optional[int] = ..., shards: _Optional[int] = ..., fingerprint: _Optional[bytes] = ..., rows: _Optional[int] = ..., shape: _Optional[_Union[Shape, _Mapping]] = ..., rows_hash: _Optional[int] = ..., revision: _Optional[int] = ..., sites: _Optional[_Iterable[str]] = ..., weight: _Optional[float] = ..., has_test_rows: bool = ..., keeps_result: bool = ..., tensors: _Optional[_Iterable[_Union[Tensor, _Mapping]]] = ..., first_hash: _Optional[int] = ..., test_hash: _Optional[int] = ...) -> None: ...

class Tensor(_message.Message):
    __slots__ = ("name", "shape", "role", "dtype", "hash", "tied_to")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    HASH_FIELD_NUMBER: _ClassVar[int]
    TIED_TO_FIELD_NUMBER: _ClassVar[int]
    name: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    role: Role
    dtype: str
    hash: int
    tied_to: str
    def __init__(self, name: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., role: _Optional[_Union[Role, str]] = ..., dtype: _Optional[str] = ..., hash: _Optional[int] = ..., tied_to: _Optional[str] = ...) -> None: ...

class FirstWeights(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...

class Setup(_message.Message):
    __slots__ = ("ranks", "clients", "total_rows", "shape", "seed", "l2", "intercept", "partition", "participation", "survey", "total_weight", "wants_weights")
    RANKS_FIELD_NUMBER: _ClassVar[int]
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    TOTAL_ROWS_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    L2_FIELD_NUMBER: _ClassVar[int]
    INTERCEPT_FIELD_NUMBER: _ClassVar[int]
    PARTITION_FIELD_NUMBER: _ClassVar[int]
    PARTICIPATION_FIELD_NUMBER: _ClassVar[int]
    SURVEY_FIELD_NUMBER: _ClassVar[int]
    TOTAL_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    WANTS_WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    ranks: _containers.RepeatedScalarFieldContainer[int]
    clients: int
    total_rows: int
    shape: Shape
    seed: int
    l2: float
    intercept: bool
    partition: str
    participation: float
    survey: bool
    total_weight: float
    wants_weights: bool
    def __init__(self, ranks: _Optional[_Iterable[int]] = ..., clients: _Optional[int] = ..., total_rows: _Optional[int] = ..., shape: _Optional[_Union[Shape, _Mapping]] = ..., seed: _Optional[int] = ..., l2: _Optional[float] = ..., intercept: bool = ..., partition: _Optional[str] = ..., participation: _Optional[float] = ..., survey: bool = ..., total_weight: _Optional[float] = ..., wants_weights: bool = ...) -> None: ...

class Ready(_message.Message):
    __slots__ = ("smoothness", "rows", "weights", "first_weights")
    SMOOTHNESS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    FIRST_WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    smoothness: _containers.RepeatedScalarFieldContainer[float]
    rows: _containers.RepeatedScalarFieldContainer[int]
    weights: _containers.RepeatedScalarFieldContainer[float]
    first_weights: bytes
    def __init__(self, smoothness: _Optional[_Iterable[float]] = ..., rows: _Optional[_Iterable[int]] = ..., weights: _Optional[_Iterable[float]] = ..., first_weights: _Optional[bytes] = ...) -> None: ...

class Restore(_message.Message):
    __slots__ = ("y", "w", "shifts", "basis", "settings", "shared", "arrays", "buffers")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    Y_FIELD_NUMBER: _ClassVar[int]
    W_FIELD_NUMBER: _ClassVar[int]
    SHIFTS_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    SHARED_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    BUFFERS_FIELD_NUMBER: _ClassVar[int]
    y: bytes
    w: bytes
    shifts: bytes
    basis: bytes
    settings: Settings
    shared: str
    arrays: _containers.ScalarMap[str, bytes]
    buffers: bytes
    def __init__(self, y: _Optional[bytes] = ..., w: _Optional[bytes] = ..., shifts: _Optional[bytes] = ..., basis: _Optional[bytes] = ..., settings: _Optional[_Union[Settings, _Mapping]] = ..., shared: _Optional[str] = ..., arrays: _Optional[_Mapping[str, bytes]] = ..., buffers: _Optional[bytes] = ...) -> None: ...

class Settings(_message.Message):
    __slots__ = ("smoothness", "omega", "step_scale", "lr", "params", "local_steps", "local_epochs", "batch_size", "paced", "unbounded_curvature")
    SMOOTHNESS_FIELD_NUMBER: _ClassVar[int]
    OMEGA_FIELD_NUMBER: _ClassVar[int]
    STEP_SCALE_FIELD_NUMBER: _ClassVar[int]
    LR_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    LOCAL_STEPS_FIELD_NUMBER: _ClassVar[int]
    LOCAL_EPOCHS_FIELD_NUMBER: _ClassVar[int]
    BATCH_SIZE_FIELD_NUMBER: _ClassVar[int]
    PACED_FIELD_NUMBER: _ClassVar[int]
    UNBOUNDED_CURVATURE_FIELD_NUMBER: _ClassVar[int]
    smoothness: float
    omega: float
    step_scale: float
    lr: float
    params: _containers.RepeatedScalarFieldContainer[str]
    local_steps: int
    local_epochs: int
    batch_size: int
    paced: bool
    unbounded_curvature: bool
    def __init__(self, smoothness: _Optional[float] = ..., omega: _Optional[float] = ..., step_scale: _Optional[float] = ..., lr: _Optional[float] = ..., params: _Optional[_Iterable[str]] = ..., local_steps: _Optional[int] = ..., local_epochs: _Optional[int] = ..., batch_size: _Optional[int] = ..., paced: bool = ..., unbounded_curvature: bool = ...) -> None: ...

class Upload(_message.Message):
    __slots__ = ("point", "shifted", "shift_rate")
    POINT_FIELD_NUMBER: _ClassVar[int]
    SHIFTED_FIELD_NUMBER: _ClassVar[int]
    SHIFT_RATE_FIELD_NUMBER: _ClassVar[int]
    point: Point
    shifted: bool
    shift_rate: float
    def __init__(self, point: _Optional[_Union[Point, str]] = ..., shifted: bool = ..., shift_rate: _Optional[float] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("uploads", "loss_at_y", "report_norms", "describe_columns", "describe_products")
    UPLOADS_FIELD_NUMBER: _ClassVar[int]
    LOSS_AT_Y_FIELD_NUMBER: _ClassVar[int]
    REPORT_NORMS_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_COLUMNS_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_PRODUCTS_FIELD_NUMBER: _ClassVar[int]
    uploads: _containers.RepeatedCompositeFieldContainer[Upload]
    loss_at_y: bool
    report_norms: bool
    describe_columns: bool
    describe_products: bool
    def __init__(self, uploads: _Optional[_Iterable[_Union[Upload, _Mapping]]] = ..., loss_at_y: bool = ..., report_norms: bool = ..., describe_columns: bool = ..., describe_products: bool = ...) -> None: ...

class Columns(_message.Message):
    __slots__ = ("mass", "spreads", "centred", "centres")
    MASS_FIELD_NUMBER: _ClassVar[int]
    SPREADS_FIELD_NUMBER: _ClassVar[int]
    CENTRED_FIELD_NUMBER: _ClassVar[int]
    CENTRES_FIELD_NUMBER: _ClassVar[int]
    mass: float
    spreads: bytes
    centred: _containers.RepeatedScalarFieldContainer[int]
    centres: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, mass: _Optional[float] = ..., spreads: _Optional[bytes] = ..., centred: _Optional[_Iterable[int]] = ..., centres: _Optional[_Iterable[float]] = ...) -> None: ...

class Basis(_message.Message):
    __slots__ = ("scales", "outputs", "pivot", "centred", "ratios", "mixing")
    SCALES_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    PIVOT_FIELD_NUMBER: _ClassVar[int]
    CENTRED_FIELD_NUMBER: _ClassVar[int]
    RATIOS_FIELD_NUMBER: _ClassVar[int]
    MIXING_FIELD_NUMBER: _ClassVar[int]
    scales: bytes
    outputs: int
    pivot: int
    centred: _containers.RepeatedScalarFieldContainer[int]
    ratios: _containers.RepeatedScalarFieldContainer[float]
    mixing: bytes
    def __init__(self, scales: _Optional[bytes] = ..., outputs: _Optional[int] = ..., pivot: _Optional[int] = ..., centred: _Optional[_Iterable[int]] = ..., ratios: _Optional[_Iterable[float]] = ..., mixing: _Optional[bytes] = ...) -> None: ...

class Value(_message.Message):
    __slots__ = ("argument", "compressed", "float32", "number", "integer", "flag", "raw")
    ARGUMENT_FIELD_NUMBER: _ClassVar[int]
    COMPRESSED_FIELD_NUMBER: _ClassVar[int]
    FLOAT32_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    RAW_FIELD_NUMBER: _ClassVar[int]
    argument: int
    compressed: bytes
    float32: bytes
    number: float
    integer: int
    flag: bool
    raw: bytes
    def __init__(self, argument: _Optional[int] = ..., compressed: _Optional[bytes] = ..., float32: _Optional[bytes] = ..., number: _Optional[float] = ..., integer: _Optional[int] = ..., flag: bool = ..., raw: _Optional[bytes] = ...) -> None: ...

class Round(_message.Message):
    __slots__ = ("number", "step", "momentum", "keep_w", "y", "w", "plan", "loss_only", "stride", "carry", "basis", "values", "exact_loss", "buffers")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    MOMENTUM_FIELD_NUMBER: _ClassVar[int]
    KEEP_W_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    W_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    LOSS_ONLY_FIELD_NUMBER: _ClassVar[int]
    STRIDE_FIELD_NUMBER: _ClassVar[int]
    CARRY_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    EXACT_LOSS_FIELD_NUMBER: _ClassVar[int]
    BUFFERS_FIELD_NUMBER: _ClassVar[int]
    number: int
    step: bytes
    momentum: float
    keep_w: bool
    y: bytes
    w: bytes
    plan: Plan
    loss_only: bool
    stride: bytes
    carry: int
    basis: bytes
    values: _containers.RepeatedCompositeFieldContainer[Value]
    exact_loss: bool
    buffers: bytes
    def __init__(self, number: _Optional[int] = ..., step: _Optional[bytes] = ..., momentum: _Optional[float] = ..., keep_w: bool = ..., y: _Optional[bytes] = ..., w: _Optional[bytes] = ..., plan: _Optional[_Union[Plan, _Mapping]] = ..., loss_only: bool = ..., stride: _Optional[bytes] = ..., carry: _Optional[int] = ..., basis: _Optional[bytes] = ..., values: _Optional[_Iterable[_Union[Value, _Mapping]]] = ..., exact_loss: bool = ..., buffers: _Optional[bytes] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("number", "vectors", "losses", "norms", "columns", "products", "kinds", "numbers", "attachments", "restarted", "extra_gradient_rows", "buffers")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    LOSSES_FIELD_NUMBER: _ClassVar[int]
    NORMS_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    PRODUCTS_FIELD_NUMBER: _ClassVar[int]
    KINDS_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    ATTACHMENTS_FIELD_NUMBER: _ClassVar[int]
    RESTARTED_FIELD_NUMBER: _ClassVar[int]
    EXTRA_GRADIENT_ROWS_FIELD_NUMBER: _ClassVar[int]
    BUFFERS_FIELD_NUMBER: _ClassVar[int]
    number: int
    vectors: _containers.RepeatedScalarFieldContainer[bytes]
    losses: _containers.RepeatedScalarFieldContainer[float]
    norms: _containers.RepeatedScalarFieldContainer[float]
    columns: _containers.RepeatedScalarFieldContainer[bytes]
    products: _containers.RepeatedScalarFieldContainer[bytes]
    kinds: str
    numbers: _containers.RepeatedScalarFieldContainer[float]
    attachments: _containers.RepeatedScalarFieldContainer[bytes]
    restarted: bool
    extra_gradient_rows: _containers.RepeatedScalarFieldContainer[int]
    buffers: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, number: _Optional[int] = ..., vectors: _Optional[_Iterable[bytes]] = ..., losses: _Optional[_Iterable[float]] = ..., norms: _Optional[_Iterable[float]] = ..., columns: _Optional[_Iterable[bytes]] = ..., products: _Optional[_Iterable[bytes]] = ..., kinds: _Optional[str] = ..., numbers: _Optional[_Iterable[float]] = ..., attachments: _Optional[_Iterable[bytes]] = ..., restarted: bool = ..., extra_gradient_rows: _Optional[_Iterable[int]] = ..., buffers: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Fetch(_message.Message):
    __slots__ = ("number", "rank")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    number: int
    rank: int
    def __init__(self, number: _Optional[int] = ..., rank: _Optional[int] = ...) -> None: ...

class FetchReply(_message.Message):
    __slots__ = ("number", "rank", "vectors")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    number: int
    rank: int
    vectors: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, number: _Optional[int] = ..., rank: _Optional[int] = ..., vectors: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Check(_message.Message):
    __slots__ = ("number", "request", "held", "x", "buffers")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    X_FIELD_NUMBER: _ClassVar[int]
    BUFFERS_FIELD_NUMBER: _ClassVar[int]
    number: int
    request: bytes
    held: str
    x: bytes
    buffers: bytes
    def __init__(self, number: _Optional[int] = ..., request: _Optional[bytes] = ..., held: _Optional[str] = ..., x: _Optional[bytes] = ..., buffers: _Optional[bytes] = ...) -> None: ...

class CheckReply(_message.Message):
    __slots__ = ("number", "payloads")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    PAYLOADS_FIELD_NUMBER: _ClassVar[int]
    number: int
    payloads: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, number: _Optional[int] = ..., payloads: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("reason", "diverged", "method_failed")
    REASON_FIELD_NUMBER: _ClassVar[int]
    DIVERGED_FIELD_NUMBER: _ClassVar[int]
    METHOD_FAILED_FIELD_NUMBER: _ClassVar[int]
    reason: str
    diverged: bool
    method_failed: bool
    def __init__(self, reason: _Optional[str] = ..., diverged: bool = ..., method_failed: bool = ...) -> None: ...

class Finish(_message.Message):
    __slots__ = ("verdict", "reason")
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    verdict: Verdict
    reason: str
    def __init__(self, verdict: _Optional[_Union[Verdict, str]] = ..., reason: _Optional[str] = ...) -> None: ...
