"""Which runs a comparison needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from canita.local import pooled_problem
from canita_client.data.dataset import Dataset
from canita_common.compressors import is_plugin, make_codec
from canita_common.errors import InputError
from canita_common.extensions import Extensions
from canita_common.methods import METHODS, Method
from canita_common.methods.parameter import Parameter, declared
from canita_server.compatibility import Unfit, flag, refusals
from canita_server.options import Options, check_method_name

_SETTINGS = ("downlink", "omega", "lr", "local_steps", "local_epochs", "batch_size")
"""Options that tune a method, so that one which cannot use them is compared without. Others, such
as `--participation`, set the conditions for all, and a method that cannot meet those cannot run."""

_DRAW_NOTHING = ("gd", "nesterov", "lbfgs", "ef21", "fedavg", "scaffold")
"""The methods with no random choices of their own."""

_MOST_LOCAL_STEPS = 100


@dataclass(frozen=True)
class Grid:
    cells: list[Options]
    notes: list[str]
    """What was left out and why, and which options apply to only some of the methods."""


def plan(
    given: Mapping[str, Any],
    methods: Sequence[str],
    compressors: Sequence[str],
    seeds: Sequence[int],
    objects: Extensions | None = None,
) -> Grid:
    """The options of each cell, from those `given` for all.

    No methods means every method that can run, and no compressors means each method's default.
    """
    code, cells, unfit = own_code(objects), list[Options](), list[tuple[str, Unfit]]()
    for name in methods:
        check_method_name(name)
        code.load(method=name)
    chosen = {name: code.method(name) for name in methods or METHODS}
    shares = [(name, options) for name in chosen for options in _shares_of(name, chosen, given)]
    for name, options in shares:
        try:  # What keeps a method from running with any compressor is an error if it was named.
            plain = Options(**options, method=name, compressor="identity").with_code(code)
        except Unfit as error:
            if methods:
                raise
            unfit.append((name, error))
            continue
        specs: Sequence[str | None] = compressors or [None]
        if chosen[name].compression == "none":
            plain, specs = replace(plain, omega=None), [None]
        for spec in specs:
            try:
                paired = replace(plain, compressor=spec).with_code(code)
            except Unfit as error:
                unfit.append((name, error))
            else:
                cells += [replace(paired, seed=seed) for seed in (seeds if _draws(paired) else [0])]
    if not cells:
        raise unfit[0][1]
    notes = [
        f"Left out: {'' if error.reason.startswith(name) else f'for {name}, '}{error.reason}."
        for name, error in unfit
    ]
    notes += _partial_options(given, cells)
    return Grid(list(dict.fromkeys(cells)), list(dict.fromkeys(notes)))


def own_code(objects: Extensions | None) -> Extensions:
    """A copy to load names into, so that `objects` keeps only what has no importable name."""
    return Extensions(*map(dict, vars(objects or Extensions()).values()))


def panel(cell: Options, code: Extensions) -> str | None:
    """The figures' panel: the compressor as the user wrote it. None is for every panel."""
    if code.load(method=cell.method).method(cell.method).compression == "none":
        return None
    return cell.compressor or cell.uplink.partition(":")[0]


def resolved(cell: Options, dimension: int, code: Extensions) -> Options:
    """With the compressor's defaults filled in, so that two spellings of it share a cell."""
    if cell.downlink and not is_plugin(cell.downlink):
        make_codec(cell.downlink, dimension)  # Refused here, and not by every cell.
    if is_plugin(cell.uplink):
        return cell
    return replace(cell, compressor=make_codec(cell.uplink, dimension).spec)


def without_long_rounds(grid: Grid, data: Dataset, objects: Extensions | None = None) -> Grid:
    """For a grid of every method. One that nobody named must not make the comparison last hours.

    A round of scaffnew takes 1/p = √(L/λ) local steps, and only the data tell how many that is.
    """
    cell = next((each for each in grid.cells if each.method == "scaffnew"), None)
    if cell is None or cell.param:
        return grid
    step = cell.step_scale * (cell.lr or 1 / (cell.smoothness or _smoothness(cell, data, objects)))
    if step * cell.l2 * _MOST_LOCAL_STEPS**2 >= 1:
        return grid
    note = (
        f"Left out: scaffnew would take over {_MOST_LOCAL_STEPS} local steps in a round. To run "
        "it, name it in --method, or set --param p."
    )
    return Grid([each for each in grid.cells if each.method != cell.method], [note, *grid.notes])


def _smoothness(cell: Options, data: Dataset, objects: Extensions | None) -> float:
    """About L, and not above it: the pooled loss's curvature along its first gradient."""
    problem = pooled_problem(cell, data, own_code(objects))
    with np.errstate(all="ignore"):
        loss, gradient = problem.value_and_gradient(np.zeros(problem.dimension))
        step = gradient * (-1e-6 * (loss or 1) / (gradient @ gradient))
        change = problem.value_and_gradient(np.nan_to_num(step))[1] - gradient
        return float(np.fmax(cell.l2, np.linalg.norm(change) / np.linalg.norm(step)))


def _shares_of(
    name: str, methods: Mapping[str, Method], given: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """A method's options, once for each combination of its parameters' values.

    Settings and parameters go to the methods that take them. One that none takes is refused.
    """
    own, choices = dict(given), dict[str, list[str]]()
    for option in _SETTINGS:
        takers = [other for other, method in methods.items() if option not in refusals(method)]
        if takers and name not in takers:
            own[option] = None
    parameters = {other: declared(type(method)) for other, method in methods.items()}
    for text in given.get("param", ()):
        key = text.partition("=")[0]
        if key in parameters[name] or len(methods) == 1:
            choices.setdefault(key, []).extend(_assignments(text, parameters[name].get(key)))
        elif not any(key in known for known in parameters.values()):
            raise InputError(f"in --param {text}, {key} is unknown. {_listing(parameters)}.")
    # A user's object may have been made with values of its own.
    values = {key: vars(methods[name]).get(key) for key in parameters[name]}
    choices = {key: [f"{key}={v}"] for key, v in values.items() if v is not None} | choices
    return [{**own, "param": combination} for combination in product(*choices.values())]


def _assignments(text: str, parameter: Parameter | None) -> list[str]:
    """NAME=A,B is a list, unless A,B is itself a value, as it is for a parameter of free text."""
    key, _, value = text.partition("=")
    if parameter is None or "," not in value or parameter.parse(value) is not None:
        return [text]
    return [f"{key}={item.strip()}" for item in value.split(",")]


def _listing(parameters: Mapping[str, Mapping[str, Parameter]]) -> str:
    sentences = [
        f"The parameters of {name} are: " + "; ".join(f"{key} ({p})" for key, p in known.items())
        for name, known in parameters.items()
        if known
    ]
    return ". ".join(sentences) or "None of these methods has any"


def _partial_options(given: Mapping[str, Any], cells: Sequence[Options]) -> list[str]:
    """A sentence for each option that only some of the cells have."""
    by_method = {cell.method: cell for cell in cells}
    users = {
        flag(option): [
            name for name, cell in by_method.items() if getattr(cell, option) is not None
        ]
        for option in _SETTINGS
        if given.get(option) is not None
    }
    keys = {name: [text.partition("=")[0] for text in c.param] for name, c in by_method.items()}
    for text in given.get("param", ()):
        users[f"--param {text}"] = [name for name in keys if text.partition("=")[0] in keys[name]]
    notes = []
    for option, names in users.items():
        others = [name for name in by_method if name not in names]
        if 0 < len(names) < len(others):
            notes.append(f"{option} applies only to {', '.join(names)}.")
        elif others:
            notes.append(f"{option} does not apply to {', '.join(others)}.")
    return notes


def _draws(cell: Options) -> bool:
    """Whether the seed can change the results."""
    specs = {spec.partition(":")[0] for spec in (cell.uplink, cell.downlink or "identity")}
    return bool(
        cell.method not in _DRAW_NOTHING
        or cell.partition.partition(":")[0] in ("iid", "dirichlet")
        or cell.batch_size
        or cell.model
        or cell.participation < 1
        or specs - {"identity", "topk"}
    )
