"""The options that say what to train and where the results go, for every command that trains."""

import functools
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from canita.cli.groups import Group
from canita_common.extensions import Extensions
from canita_common.methods import METHODS
from canita_server.compatibility import flag
from canita_server.options import Options, Policy, automatic

Command = Callable[..., Any]

_FLAGS: dict[Group, dict[str, tuple[Any, str, str]]] = {
    Group.DATA: {
        "clients": (int, "N", "Clients in the federation."),
        "partition": (
            str,
            "HOW",
            "How one file is divided: contiguous, iid, label or dirichlet:A.",
        ),
    },
    Group.MODEL: {
        "loss": (str, "NAME", "logistic, squared, softmax, poisson, or module:name."),
        "l2": (float, "LAMBDA", "Add LAMBDA/2 times the squared norm of the coefficients."),
        "intercept": (bool, "", "Fit an intercept, which is not penalised."),
        "model": (
            str,
            "MODULE:NAME",
            "Train the torch.nn.Module that this function returns.  [default: a linear model]",
        ),
    },
    Group.METHOD: {
        "method": (str, "NAME", f"{', '.join(METHODS)}, or module:name."),
        "param": (
            tuple,
            "NAME=VALUE",
            "Set a parameter that the method declares. May be repeated.",
        ),
        "compressor": (
            str,
            "SPEC",
            "identity, randk[:K], natural, quant[:S[:P]], topk[:K], sketch[:B], or module:name.  "
            "[default: the method's own; quant for canita]",
        ),
        "downlink": (
            str,
            "SPEC",
            "Compress what the server sends, with one of the same compressors.",
        ),
        "participation": (float, "Q", "Each client uploads with probability Q in each round."),
        "seed": (int, "S", "With the data and options, it fixes the model bit for bit."),
    },
    Group.STEPS: {
        "step_scale": (float, "C", "Multiply the method's step size by C."),
        "lr": (
            float,
            "RATE",
            "The step size, in place of theory's. With local steps, the local one.",
        ),
        "omega": (float, "W", "Use this in place of the compressor's variance bound."),
        "smoothness": (
            float,
            "L",
            "Use this in place of the largest client's smoothness constant.",
        ),
        "local_steps": (
            int,
            "K",
            "A client's steps in a round.  [default: 10, without --batch-size]",
        ),
        "local_epochs": (int, "E", "Or its passes over its rows.  [default: 1, with --batch-size]"),
        "batch_size": (int, "B", "Take each gradient on B rows.  [default: all rows]"),
    },
    Group.STOPPING: {
        "rounds": (int, "T", "Stop after this many rounds."),
        "target_loss": (float, "F", "Stop once the loss is at most F."),
        "tol": (float, "EPS", "Stop once the second half of the run has gained less than EPS."),
    },
    Group.RESULTS: {
        "standard_errors": (bool, "", "Make the coefficient table, as --auto does."),
        "test_every": (
            int,
            "R",
            "Score the test rows every R rounds too, and not only at the end.",
        ),
    },
}
"""Each with its type, the name of its value, and its meaning."""


def option_flags(
    omit: Collection[str] = (), required: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Add a flag for each field of `Options`. The command receives them as keywords."""

    def decorate(function: Command) -> Command:
        flags = [(group, *each) for group, named in _FLAGS.items() for each in named.items()]
        for group, name, (kind, metavar, text) in reversed(flags):
            if name in omit:
                continue
            default = (
                {"required": True} if name in required else {"default": getattr(Options, name)}
            )
            form = {"is_flag": True} if kind is bool else {"type": kind, "metavar": metavar}
            settings: dict[str, Any] = {**default, **form}
            if kind is tuple:
                settings |= {"type": str, "multiple": True}
            function = group.option(flag(name), help=text, **settings)(function)
        return function

    return decorate


def training_options(required: Collection[str] = ()) -> Callable[[Command], Command]:
    """The same flags and --auto, received together as `options: Options`."""

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def command(auto: bool, **given: Any) -> Any:
            chosen = {f.name: given.pop(f.name) for f in fields(Options)}
            if auto:
                origin = click.get_current_context().get_parameter_source
                own = {k: v for k, v in chosen.items() if origin(k) is not ParameterSource.DEFAULT}
                chosen |= automatic(own)
            return function(options=Options(**chosen).with_code(Extensions()), **given)

        text = (
            "Choose for me: an intercept, a method that does not mind the columns' units, a "
            "run until it has converged, and the coefficient table. With --model: local steps, and "
            "compression both ways. Options that are given still hold."
        )
        add_auto = Group.METHOD.option("--auto", is_flag=True, help=text)
        return add_auto(option_flags(required=required)(command))

    return decorate


def run_options(function: Command) -> Command:
    """The flags for a run's folder, and its time limits as `limits`: keywords for `Policy`."""
    times = {
        "join_timeout": "Give up when places stay vacant for this long, at first or in a round.",
        "round_timeout": "Give up when a connected client owes an answer for this long.",
        "straggler_timeout": "Go on without clients that take longer. The result then depends on "
        "timing, and no theorem covers it.  [default: wait]",
    }

    @functools.wraps(function)
    def command(**given: Any) -> Any:
        limits = {name: given.pop(name) for name in ("checkpoint_every", *times)}
        return function(limits=limits, **given)

    added = [
        Group.RESULTS.option(
            "--out",
            type=click.Path(path_type=Path),
            metavar="DIR",
            help="The run's folder.  [default: a new one under runs/]",
        ),
        Group.RESULTS.option(
            "--resume", is_flag=True, help="Go on from the checkpoint in --out, or start if none."
        ),
        Group.RESULTS.option("--no-report", is_flag=True, help="Do not draw report.html."),
        Group.RESULTS.option(
            "--checkpoint-every",
            type=float,
            default=Policy.checkpoint_every,
            metavar="SECONDS",
            help="Checkpoint at about this interval; 0 means every round.",
        ),
        *(
            Group.TIME_LIMITS.option(
                flag(name), type=float, default=getattr(Policy, name), metavar="SECONDS", help=text
            )
            for name, text in times.items()
        ),
    ]
    return functools.reduce(lambda inner, option: option(inner), reversed(added), command)
