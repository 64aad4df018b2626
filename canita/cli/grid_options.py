"""Options that `compare` and `reproduce` share."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from canita.cli.groups import Group
from canita.comparison import MOST_SEEDS
from canita_common.errors import InputError


def listed(values: Sequence[str]) -> list[str]:
    """The distinct items of an option that may be repeated and may hold commas."""
    items = (item.strip() for value in values for item in value.split(","))
    return list(dict.fromkeys(filter(None, items)))


def seed_options(default: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add --seeds and --seed, which `chosen_seeds` reads."""
    many = Group.METHOD.option(
        "--seeds",
        metavar="N|LIST",
        multiple=True,
        help=f"How many seeds, counting from 0, or a list such as 4,7.  [default: {default}]",
    )
    exact = Group.METHOD.option(
        "--seed", metavar="LIST", multiple=True, help="Exactly these seeds."
    )
    return lambda function: many(exact(function))


def chosen_seeds(seeds: Sequence[str], seed: Sequence[str], default: int) -> list[int]:
    many, exact = _numbers("--seeds", seeds), _numbers("--seed", seed)
    if many and exact:
        raise InputError("Give --seeds or --seed, not both.")
    if exact or len(many) > 1 or many == [0] or "," in "".join(seeds):
        return exact or many or list(range(default))
    count = many[0] if many else default
    if count > MOST_SEEDS:
        raise InputError(
            f"--seeds {count} asks for {count:,} runs of everything, and the limit is "
            f"{MOST_SEEDS:,}. For that one seed, write --seed {count}."
        )
    return list(range(count))


jobs_option = Group.MACHINES.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Runs at a time.  [default: one per core]",
)


def _numbers(flag: str, values: Sequence[str]) -> list[int]:
    items = listed(values)
    for item in items:
        if not (item.isascii() and item.isdigit() and len(item) < 20):
            raise InputError(
                f"{flag} takes whole numbers from 0, as in {flag} 0,1,2, not {item!r}."
            )
    return list(dict.fromkeys(map(int, items)))
