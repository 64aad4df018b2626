"""`canita.check_compressor`: the rules that a compressor must keep."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count

import numpy as np

from canita_common import draws, plugins
from canita_common.arrays import Floats, norm
from canita_common.compressors import Codec, Compressor, check_spec, is_plugin, make_codec
from canita_common.compressors.batches import row_blocks
from canita_common.compressors.custom import Custom
from canita_common.errors import CanitaError, InputError
from canita_common.limits import MAX_DIMENSION

_DIMENSIONS = (1, 2, 13, 300)
_ROUNDING = 1e-6
"""An error of this share of ‖x‖ is ignored, so that values may be sent as float32."""

# A mean breaks a rule only if it is off by more than two margins together. One is this many
# standard errors.
_STANDARD_ERRORS = 6
# The other covers outcomes too rare to show in the standard error. An outcome that is expected
# this many times is absent from a sample with a probability of only e⁻²⁰.
_RARE = 20
_FEW_DRAWS, _MANY_DRAWS, _MOST_DRAWS = 1_000, 16_000, 256_000


def check_compressor(
    compressor: str | Compressor, *, dimensions: Sequence[int] | None = None
) -> None:
    """Raise AssertionError, naming the rule and the fix, if a compressor breaks a rule.

    `compressor` is what `fit` takes: an object, `module:name`, or a spec such as `quant:4`. It is
    tried on many vectors of each of the `dimensions`, by default 1, 2, 13 and 300. The rules are:

    - interface: it has `encode` and `decode`, and a valid `omega` or `contraction`.
    - valid output: payloads are bytes and decode to d finite numbers, for extreme vectors too.
    - input unchanged: `encode` does not write to x.
    - determinism: the payload depends only on x and the generator.
    - round trip: the decoded vector depends only on the payload and the generator.
    - zero: C(0) = 0.
    - unbiasedness, if it declares ω: E C(x) = x.
    - variance or contraction: E‖C(x) − x‖² is within the declared bound.

    The last two are estimated from fixed seeds, so the verdict is the same every time. A pass is
    evidence and not proof: a bias under 2% can pass, and so can a larger one if ω is near 1 or
    above, or if only a few coordinates or some other vector show it.

    Raises InputError if the arguments name no compressor or no valid dimension.
    """
    sizes = _DIMENSIONS if dimensions is None else np.ravel(dimensions).tolist()
    if not sizes or not all(isinstance(d, int) and 1 <= d <= MAX_DIMENSION for d in sizes):
        raise InputError(f"dimensions must list whole numbers from 1 to {MAX_DIMENSION:,}.")
    if isinstance(compressor, type):
        raise InputError(f"The compressor is a class. Pass an instance: {compressor.__name__}().")
    if isinstance(compressor, str) and not is_plugin(compressor):
        for codec in _built_in_codecs(compressor, sizes, skip_small=dimensions is None):
            _Check(codec, None).run()
        return
    name = compressor if isinstance(compressor, str) else type(compressor).__name__
    own = plugins.load(compressor, ()) if isinstance(compressor, str) else compressor
    for d in sizes:
        try:
            codec = Custom(name, d, own)
        except InputError as error:
            raise AssertionError(
                f"The compressor {name} breaks the rule 'interface' at d = {d:,}. {error} If it is "
                "meant for other sizes only, pass them as dimensions=[...]."
            ) from error
        _Check(codec, own).run()


def _built_in_codecs(spec: str, sizes: Sequence[int], skip_small: bool) -> list[Codec]:
    """`randk:K` and `topk:K` exist only from d = K on, so they skip smaller default sizes."""
    check_spec(spec)
    if not skip_small:
        return [make_codec(spec, d) for d in sizes]
    codecs = []
    for d in sizes:
        with suppress(InputError):
            codecs.append(make_codec(spec, d))
    if not codecs:
        raise InputError(
            f"The compressor {spec} keeps more than {max(sizes)} coordinates. Pass your model's "
            "size as dimensions=[...]."
        )
    return codecs


class _Check:
    """The rules at one dimension. `own` is the user's object inside the codec, if there is one."""

    def __init__(self, codec: Codec, own: Compressor | None) -> None:
        self._codec, self._own = codec, own
        self._rounds = count()

    def run(self) -> None:
        d = self._codec.dimension
        usual, extreme, peaked = _usual_vectors(d), _extreme_vectors(d), _two_size_vectors(d)
        self._check_calls(usual | extreme)
        # The bound must hold for the worst vector, so a few draws look for it. The verdict on it
        # comes from new draws, which this choice cannot have skewed.
        worst = max(peaked, key=lambda name: self._sample(name, peaked[name], 32)[0][-1])
        for name, x in (usual | {worst: peaked[worst]}).items():
            self._check_means(name, x)

    def _check_calls(self, vectors: dict[str, Floats]) -> None:
        """Check the rules that need no statistics."""
        sent = []
        for name, x in vectors.items():
            keys, given = self._keys(1), x.copy()
            with self._valid_output(name):
                try:
                    payloads, values = self._codec.encode(given[None], keys)
                except OverflowError:
                    if norm(x) > 1e20:  # A format may have a largest value.
                        continue
                    raise
            if self._own is not None:  # The codec gave it a copy, which hides a change.
                self._own.encode(given, np.random.default_rng(keys.item()))
            if not np.array_equal(given, x):
                raise self._broken("input unchanged", name, "encode changed x. Work on x.copy().")
            if not x.any() and values.any():
                fault = "Any bound on the error implies C(0) = 0. Treat x = 0 as a special case."
                raise self._broken("zero", name, fault)
            sent.append((name, x, keys, payloads, values))
        # Repeating the calls only after all the others exposes state that is kept between calls.
        for name, _, keys, payloads, values in sent:
            with self._valid_output(name):
                decoded = self._codec.decode(payloads, keys)
            if not np.array_equal(decoded, values):
                raise self._broken(
                    "round trip",
                    name,
                    "decode gave two results for one payload and generator. Draw only from rng, "
                    "and put all else that decode needs in the payload: it runs on the server too.",
                )
        for name, x, keys, payloads, _ in sent:
            with self._valid_output(name):
                again = self._codec.encode(x[None], keys)[0]
            if again != payloads:
                raise self._broken(
                    "determinism",
                    name,
                    "encode gave two payloads for one x and generator. Draw only from rng, and "
                    "keep no state between calls.",
                )

    def _check_means(self, name: str, x: Floats) -> None:
        """Check the bias and the declared bound, with more draws if a few leave doubt."""
        omega = self._codec.omega
        bound = 1 - self._codec.contraction if omega is None else omega
        for size in (_FEW_DRAWS, _MANY_DRAWS, _MOST_DRAWS):
            means, deviations = self._sample(name, x, size)
            margins = _STANDARD_ERRORS * deviations / math.sqrt(size)
            # Rare outcomes have a total probability of at most p. They can lower the mean squared
            # error by that share, and move the mean by √(pω), by the Cauchy–Schwarz inequality.
            certain = deviations.max() < _ROUNDING and self._draws_nothing(x)
            p = 0 if certain else _RARE / size
            margins[:-1] += math.sqrt(p * bound) + _ROUNDING
            margins[-1] += p * bound + (math.sqrt(bound) + _ROUNDING) ** 2 - bound
            excess = (means[-1] - bound) / margins[-1]
            biases = np.abs(means[:-1]) / margins[:-1] * (omega is not None)
            # The margin for the bias relies on ω, so a wrong ω is reported first.
            if excess > 1:
                raise self._bound_exceeded(name, means[-1])
            if biases.max() > 1:
                raise self._biased(name, x, means, int(biases.argmax()))
            is_close = size == _FEW_DRAWS and max(excess, biases.max()) >= 1 / 4
            # The largest sample is slow, so it is kept for a bias along x that is over half a
            # percent, is unlikely to be chance, and could be proved. Margins shrink as 1/√size.
            is_likely = abs(means[-2]) > max(0.005, 3 * deviations[-2] / math.sqrt(size))
            is_provable = biases[-1] > math.sqrt(size / _MOST_DRAWS)
            if not (is_close or (is_likely and is_provable)):
                return

    def _sample(self, name: str, x: Floats, size: int) -> tuple[Floats, Floats]:
        """Return the means and standard deviations of d + 2 measures of e = (C(x) − x)/‖x‖.

        They are each coordinate of e, the part of e along x, and ‖e‖².
        """
        keys, length = self._keys(size), norm(x)
        sums, squares = np.zeros((2, len(x) + 2))
        for rows in row_blocks(size, len(x)):
            with self._valid_output(name):
                values = self._codec.encode(np.tile(x, (len(keys[rows]), 1)), keys[rows])[1]
            # Clipped so that no square overflows. Such an error is still far beyond any bound.
            e = np.clip(values - x, -1e50 * length, 1e50 * length) / length
            measures = np.column_stack((e, (e * x).sum(axis=1) / length, (e * e).sum(axis=1)))
            sums += measures.sum(axis=0)
            squares += np.square(measures).sum(axis=0)
        means = sums / size
        return means, np.sqrt(np.maximum(0, squares / size - means**2))

    def _draws_nothing(self, x: Floats) -> bool:
        """Say whether the user's compressor leaves its generator unused on x."""
        if self._own is None:
            return False
        sender, receiver, unused = (np.random.default_rng(0) for _ in range(3))
        self._own.decode(bytes(self._own.encode(x.copy(), sender)), len(x), receiver)
        return sender.random() == receiver.random() == unused.random()

    def _keys(self, size: int) -> draws.Keys:
        """Return keys that no earlier call has returned."""
        return draws.keys(0, next(self._rounds), np.arange(size), 0)

    @contextmanager
    def _valid_output(self, name: str) -> Iterator[None]:
        try:
            yield
        except (CanitaError, OverflowError) as error:
            raise self._broken(
                "valid output",
                name,
                f"{str(error).rstrip('.')}. Every finite x must give bytes that decode to d finite "
                "numbers. Only if ‖x‖ is above 1e20 may encode raise OverflowError instead.",
            ) from error

    def _bound_exceeded(self, name: str, measured: float) -> AssertionError:
        found = f"E‖C(x) − x‖²/‖x‖² is about {measured:.4g}"
        if self._codec.omega is not None:
            fix = "Return a larger ω, which holds for every x, or make the error smaller."
            fault = f"{found}, but omega(d) is {self._codec.omega:.4g}. {fix}"
            return self._broken("variance", name, fault)
        fix = "Return a smaller a" if measured < 1 else "No a allows that: scale the result down"
        fault = f"{found}, but 1 − contraction(d) is {1 - self._codec.contraction:.4g}. {fix}."
        return self._broken("contraction", name, fault)

    def _biased(self, name: str, x: Floats, means: Floats, j: int) -> AssertionError:
        if j < len(x):
            found = f"x[{j}] is {x[j]:.6g}, but C(x)[{j}] averages {x[j] + means[j] * norm(x):.6g}"
        else:
            found = f"Along x, C(x) averages {1 + means[j]:.6g} times x"
        return self._broken(
            "unbiasedness",
            name,
            f"{found}. Round at random and rescale so that E C(x) = x, or declare contraction(d) "
            "in place of omega(d).",
        )

    def _broken(self, rule: str, vector: str, fault: str) -> AssertionError:
        return AssertionError(
            f"The compressor {self._codec.spec} breaks the rule '{rule}' at "
            f"d = {self._codec.dimension:,}, on {vector}. {fault}"
        )


def _usual_vectors(d: int) -> dict[str, Floats]:
    normal = np.random.default_rng(d).standard_normal((3, d))
    return {
        "a vector of normal numbers": normal[0],
        "a constant vector": np.full(d, 4 / 3),
        "a vector with one non-zero coordinate": np.append(np.zeros(d - 1), -0.7),
        "a vector of numbers near 1e-8": normal[1] * 1e-8,
        "a vector of numbers near 1e8": normal[2] * 1e8,
    }


def _extreme_vectors(d: int) -> dict[str, Floats]:
    """The bounds are not checked on these, since float32 cannot keep them everywhere."""
    normal = np.random.default_rng(d).standard_normal(d)
    return {
        "the zero vector": np.zeros(d),
        **{f"a vector of numbers near {size}": normal * size for size in (1e30, 1e-41, 1e-300)},
        "a vector of numbers from 1e15 to 1e-30": np.geomspace(1e15, 1e-30, d) * np.sign(normal),
    }


def _two_size_vectors(d: int) -> dict[str, Floats]:
    """One large coordinate among equal ones, which is the worst case of most compressors."""
    signs = np.resize([1.0, -1.0], d)
    return {
        f"a vector of ±{size:.3g} whose first coordinate is 1": np.append(1, size * signs[1:])
        for size in np.geomspace(1e-3, 1, 19)
    }
