"""The headings of `--help` and of the manual's page of options.

An option names its heading: write `Group.STEPS.option(...)` in place of `click.option(...)`. A
command names the few options that a newcomer needs, and they come before all headings:
`@click.command(cls=GroupedCommand, first=["--data", "--out"])`.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, TypeVar

import click

_Function = TypeVar("_Function", bound=Callable[..., Any])

_WIDEST_FLAG = 24
"""A longer one gets a line of its own, which leaves room for the meanings in 80 columns."""


class Group(Enum):
    """In the order in which they are shown."""

    DATA = "Data and clients"
    MODEL = "Model"
    METHOD = "Method and compression"
    STEPS = "Step size and local work"
    STOPPING = "When to stop"
    RESULTS = "Results"
    FIGURES = "Figures"
    TABLES = "Reading a table"
    PRIVACY = "What leaves a site"
    MACHINES = "Where it runs"
    CONNECTION = "Connection"
    TIME_LIMITS = "Time limits"

    def option(self, *flags: str, **settings: Any) -> Callable[[_Function], _Function]:
        return click.option(*flags, cls=GroupedOption, group=self, **settings)


class GroupedOption(click.Option):
    def __init__(self, *args: Any, group: Group, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.group = group

    def get_help_extra(self, ctx: click.Context) -> click.types.OptionHelpExtra:
        """Bounds such as 0<=x<=18446744073709551615 are left to the error that enforces them."""
        extra = super().get_help_extra(ctx)
        extra.pop("range", None)
        return extra


class GroupedCommand(click.Command):
    def __init__(self, *args: Any, first: Sequence[str] = (), **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.first = first

    def sections(self, ctx: click.Context) -> dict[str, list[click.Option]]:
        """The options under each heading. Without `first`, they are too few to need headings."""
        shown = [p for p in self.get_params(ctx) if isinstance(p, click.Option) and not p.hidden]
        if not self.first:
            return {"Options": shown}
        main = [option for flag in self.first for option in shown if flag in option.opts]
        sections = {"Main options": main, **{group.value: [] for group in Group}}
        for option in (option for option in shown if option not in main):
            heading = option.group.value if isinstance(option, GroupedOption) else "Other options"
            sections.setdefault(heading, []).append(option)
        return {heading: options for heading, options in sections.items() if options}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in self.sections(ctx).items():
            records = filter(None, (option.get_help_record(ctx) for option in options))
            # Padded, so that the meanings under all headings begin in one column.
            rows = [(flag.ljust(_WIDEST_FLAG), meaning) for flag, meaning in records]
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=_WIDEST_FLAG)
