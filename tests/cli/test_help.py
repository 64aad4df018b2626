"""`--help` begins with the options that matter, and loses none."""

import re

import click
import pytest
from click.testing import CliRunner

from canita.cli import COMMANDS, _canita
from canita.cli.groups import GroupedOption
from tests.docs.options_page import commands


def help_of(*words):
    result = CliRunner().invoke(_canita, [*words, "--help"], terminal_width=80)
    assert result.exit_code == 0
    return result.output


def options_of(command):
    return [each for each in command.params if isinstance(each, click.Option) and not each.hidden]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_is_shown_once_within_80_columns(name):
    text = help_of(name)
    assert max(map(len, text.splitlines())) <= 80
    shown = re.findall(r"^  (--[\w-]+)", text.partition("ptions:\n")[2], re.MULTILINE)
    # click keeps its own option from the first context, which in another test may have had no -h.
    shown = [flag for flag in shown if flag != "--help"]
    assert sorted(shown) == sorted(each.opts[0] for each in options_of(commands()[name]))


def test_a_newcomer_reads_the_main_options_first():
    main = help_of("run").split("\n\n")[2]
    assert main.startswith("Main options:\n  --data SRC")
    assert "--auto " in main
    assert "--omega" not in main


def test_the_commands_come_in_the_order_of_use():
    shown = re.findall(r"^  ([a-z]+)  ", help_of(), re.MULTILINE)
    assert shown == list(COMMANDS)
    assert shown[0] == "run"
    assert shown.index("certs") < shown.index("server") < shown.index("predict")


@pytest.mark.parametrize("name", COMMANDS)
def test_no_option_is_left_without_a_group(name):
    command = commands()[name]
    options, first = options_of(command), getattr(command, "first", ())
    ungrouped = [each.opts[0] for each in options if not isinstance(each, GroupedOption)]
    assert not ungrouped, "write Group.NAME.option in place of click.option"
    assert set(first) <= {flag for each in options for flag in each.opts}
    assert 0 < len(first) <= 8 or len(options) <= 8, "name a few main options with first="
