"""Of an option that is given twice, click keeps the last value and says nothing."""

import logging

import click

from canita.cli.groups import GroupedCommand

log = logging.getLogger("canita")


class PathCheckingCommand(GroupedCommand):
    """A command that warns when it passes over a file or folder."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option in self.params:
            if isinstance(option.type, click.Path) and (count := given.count(option)) > 1:
                log.warning(
                    "%s is given %d times, and only the last is used: %s.",
                    *(option.opts[0], count, values[option.name or ""]),
                )
        return super().parse_args(ctx, args)
