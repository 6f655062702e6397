"""Files as people save them, and files that are damaged."""

import contextlib
import gzip
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import timingkit as tk
from tests.readers.test_formats import FILES
from tests.support import codes

CLEAN = "timestamp,name,latency_ms,ok\n2024-03-15 10:00:01,café,12.5,true\n2024-03-15 10:00:02,café,7.25,false\n"
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "upper case": CLEAN.upper().replace("CAFÉ", "café"),
    "padding": CLEAN.replace(",", " , ").replace("café ", '"café"'),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "title": "Load test 3,,,\nExported,2024-03-15\n\n" + CLEAN,
    "header repeated": CLEAN.replace("true\n", "true\ntimestamp,name,latency_ms,ok\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "no last newline": CLEAN.rstrip(),
    **{
        date: CLEAN.replace("2024-03-15", date)
        for date in ("15.03.2024", "3/15/24", "15/03/2024", "15-Mar-2024", "2024/03/15")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), read(CLEAN))


def test_a_code_page_can_be_named(read):
    assert read("name,ms\nщи,1\n".encode("cp1251"), encoding="cp1251")["name"].tolist() == ["щи"]


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("2024-03-15 10:00:03,caf", "cut_off"),
        ("2024-03-15 10:00:03,x,1,tr", "cut_off"),
        ("2024-03-15 10:00:03,x,,true\n", "missing_durations"),
    ],
)
def test_a_cut_line_or_a_missing_duration_is_counted_in_a_finding(read, ending, code):
    events = read(CLEAN + ending)
    assert len(events) == 2
    assert re.search(r"\b1 row", next(f.message for f in tk.report(events).findings if f.code == code))


@pytest.mark.parametrize(
    "row",
    [
        "2024-03-15 10:00:03,x,fast,true",
        "2024-03-15 10:00:03,x,-1,true",
        "never,x,1,true",
        "2024-03-15 10:00:03,x,1,maybe",
        "x,1",
        "1,2,3,4,5",
        'a,b,1,"true',
    ],
)
def test_a_large_share_of_bad_rows_is_refused_with_file_and_line(read, row):
    with pytest.raises(tk.InputError, match=r"results\.csv, line 5: "):
        read(f"{CLEAN}\n{row}\n2024-03-15 10:00:04,x,1,true\n")


@pytest.mark.parametrize(("row", "added"), [("2.5,b", 1), (",", 0), ("", 0), ('3,"two\nlines"', 1), ("ms,name", 0)])
def test_a_long_table_may_change_its_habits_late(read, row, added):
    assert len(read("ms,name\n" + "7,a\n" * 500 + f"{row}\n7,a\n")) == 501 + added


def test_cut_xml_and_cut_gzip_keep_their_whole_rows(read):
    xml = read(FILES["JMeter XML"][1][:-50])
    packed = read(gzip.compress((CLEAN + CLEAN[29:] * 5000).encode())[:-30])
    assert len(xml) == 1
    assert 1000 < len(packed) < 10_002
    assert "cut_off" in codes(tk.report(xml)) & codes(tk.report(packed))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: '<!DOCTYPE x [<!ENTITY a "b">]><testResults>&a;</testResults>', "entities"),
        (lambda: "<testResults>" + "<a>" * 1000, "nested"),
        (lambda: "[" * 100_000, "nested"),
        (lambda: "ms\n" + "1" * (17 << 20), "longer than the limit"),
        (lambda: gzip.compress(b"1\n" * (5 << 20)) * 30, "unpacks to more"),
        (lambda: "", "empty"),
        (lambda: bytes(range(256)), "not a text file"),
        (lambda: b"PAR1 and no more", "damaged"),
        (lambda: '{"results": [{"command": "x", "times": ["y"]}]}', "missing or wrong"),
    ],
)
def test_limits_and_nonsense_are_refused(read, make, message):
    with pytest.raises(tk.InputError, match=message):
        read(make())


@pytest.mark.parametrize("format", FILES)
@given(position=st.floats(0, 1), removed=st.integers(0, 30), inserted=st.text(',;"\n\t<>{}[]:-0e. é', max_size=4))
@pytest.mark.slow
def test_a_damaged_file_gives_a_valid_table_or_an_input_error(read, format, position, removed, inserted):
    text = FILES[format][1]
    at = int(position * len(text))
    with contextlib.suppress(tk.InputError):
        events = read(text[:at] + inserted + text[at + removed :])
        assert ((events["duration"] >= 0) | ~events["ok"]).all()
        assert events["start"].notna().nunique() <= 1
