"""The manual names all that the code offers, and nothing that it lacks."""

import inspect
import re

import numpy as np
import pytest

import canita
from canita_common.methods import METHODS
from canita_common.rounds import released
from canita_common.stubs import federation_pb2 as pb
from tests.docs import options_page
from tests.docs.pages import PAGES, ROOT, prose, read, shell_lines


def code_spans(page):
    return re.findall(r"`([^`]+)`", prose(page))


def test_the_page_of_options_is_up_to_date():
    assert read(options_page.PAGE) == options_page.render(), "run python -m tests.docs.options_page"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_flags_that_a_page_mentions_exist(page):
    ours = [span for span in code_spans(page) if span.startswith(("--", "canita "))]
    ours += [" ".join(words) for words in shell_lines(page) if words[0] == "canita"]
    foreign = {"--help", "--scale", "--build"}  # Of click, and of Compose.
    assert set(re.findall(r"--\w[\w-]*", " ".join(ours))) <= options_page.takers().keys() | foreign


def test_the_python_page_names_the_whole_api():
    spans = code_spans("reference/python.md")
    named = {span[7:] for span in spans if span.startswith("canita.")}
    assert named == {*canita.__all__, *canita._HOMES}
    assert {name for name in vars(canita.Model) if not name.startswith("_")} <= set(spans)
    flags = options_page.takers()
    for keyword, parameter in inspect.signature(canita.fit).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            assert keyword in spans or "--" + keyword.replace("_", "-") in flags


def test_the_page_on_runs_names_every_result():
    result = canita.fit(np.eye(4), [0, 1, 0, 1], clients=2, rounds=1, batch_size=1)
    keys = (result.summary.keys() - result.summary["options"].keys()) | result.history.keys()
    spans = code_spans("reference/runs.md")
    assert [key for key in keys if not {key, re.sub("_(up|down)$", "", key)} & set(spans)] == []


def test_the_table_of_methods_lists_each_with_its_kind_of_compressor():
    rows = re.findall(r"^`([\w-]+)` \| ([^|]+) \|", read("guides/compare.md"), re.MULTILINE)
    assert sorted(name for name, _ in rows) == sorted(METHODS)
    letters = {"unbiased": {"C"}, "contractive": {"T"}, "any": {"C", "T"}, "none": set()}
    for name, up in rows:
        assert set(up) & {"C", "T"} == letters[METHODS[name].compression], name


def test_the_protocol_page_names_every_message_and_the_methods_on_the_old_wire():
    spans = set(code_spans("reference/protocol.md"))
    fields = [*pb.ServerMessage.DESCRIPTOR.fields, *pb.ClientMessage.DESCRIPTOR.fields]
    assert {field.message_type.name for field in fields} <= spans
    assert spans & METHODS.keys() == set(released.METHODS)


def test_the_make_targets_that_are_mentioned_exist():
    targets = re.findall(r"^([\w-]+):", read(ROOT / "Makefile"), re.MULTILINE)
    text = "\n".join(map(read, PAGES))
    mentioned = re.findall(r"(?:`|^)make ([\w-]+)(?:`| +#|$)", text, re.MULTILINE)
    assert {"demo", "test"} <= set(mentioned) <= set(targets)
