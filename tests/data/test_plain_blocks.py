"""The quick reader of whole blocks gives just what the reader of records does."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from canita_client.data import stream
from canita_client.data.csv import plain, reader, records
from canita_common.errors import InputError

LONG = "w" * 32
WORDS = ["u", "U ", " v", '"u"', "", "NA", "größe", "abcdefgh", "abcdefghi", LONG]
WORDS += [LONG + "x", LONG + "y"]
NUMBERS = ["1", "0", "-2.5", '"3"', " 4", "", "?", "TRUE"]
ODD_LINES = ["", ",,,,", '"",,,,', "c,a,note,d,y", 'u,1,"x\n\ny",v,no', '"u,v",1,,v,no']
ODD_LINES += [
    'u,1,5" pipe,v,no',
    'u,1,"a ""b""",v,no',
    "u,1,,v,no,",
    "u,1x,,v,no",
    "u,1",
    '"u,1,,v,no',
]
TOP = "c,a,note,d,y\n" + "u,1.5,,v,yes\nv,2,,u,no\n" * 4

word, number = st.sampled_from(WORDS), st.sampled_from(NUMBERS)
row = st.tuples(word, number, word, word, st.sampled_from(["yes", "no", ""])).map(",".join)


def outcome(read, text, quick, slot_bits=17):
    served = []
    original = plain.PlainReader.read

    def spy(self, block):
        served.append(original(self, block) if quick else None)
        return served[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "CHUNK_BYTES", 100)
        patch.setattr(records, "SAMPLE_LINES", 5)
        patch.setattr(reader, "_CELLS_PER_STEP", 10)
        patch.setattr(plain, "_SLOT_BITS", slot_bits)
        patch.setattr(plain.PlainReader, "read", spy)
        try:
            data = read(text, label="y", ignore="note", categorical="c,d", missing="mean")
        except InputError as error:
            return str(error), served
    levels = [[level.lower() for level in own] for own in data.levels]
    return (data.features.toarray().tobytes(), levels, data.labels.tolist()), served


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    rows=st.lists(row, min_size=8, max_size=25),
    odd=st.lists(st.tuples(st.integers(0, 25), st.sampled_from(ODD_LINES)), max_size=2),
    slot_bits=st.sampled_from([1, 4, 10]),
)
def test_any_rows(read, rows, odd, slot_bits):
    for place, line in odd:
        rows.insert(place, line)
    text = TOP + "\n".join(rows) + "\n"
    assert outcome(read, text, True, slot_bits)[0] == outcome(read, text, False)[0]


@pytest.mark.parametrize("line", ODD_LINES)
def test_an_odd_line_sends_only_its_own_block_the_slow_way(read, line):
    regular = "".join(f"{word},1,,{word},no\n" for word in WORDS)
    text = TOP + regular + line + "\n" + regular
    result, served = outcome(read, text, True)
    assert result == outcome(read, text, False)[0]
    assert any(served)
    assert served.count(None) == 1


@pytest.mark.parametrize("stem", ["", "w" * 8, "w" * 31, LONG])
def test_cells_that_share_a_slot_and_all_but_a_byte_stay_apart(read, stem):
    text = TOP + "".join(f"{stem}{end},1,,u,no\n" for end in "abcdefghijklmnopqrst" * 2)
    result, served = outcome(read, text, True, slot_bits=2)
    assert all(served)
    assert result == outcome(read, text, False)[0]
