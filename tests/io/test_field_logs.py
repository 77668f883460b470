"""Logs as base stations, simulators and data sets write them. All the readings are made up."""

import gzip
import io
import json
import tarfile
import zipfile

import numpy as np
import openpyxl
import pytest

from mvvjax import InputError, read_channel, read_trace

POWERS = {"rx_dbm": {"tx_dbm": 15}} | dict.fromkeys(("snr_db", "snr_linear"), {"tx_dbm": 15, "noise_dbm": -104})


@pytest.fixture
def read(tmp_path):
    def read(content, column="x", quantity="snr_db", **keys):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(tmp_path / "log", column, quantity, **POWERS.get(quantity, {}), **keys)

    return read


def table(**columns):
    return (
        "\n".join([",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))]) + "\n"
    )


def heard(trace):
    return trace.readings[~np.isnan(trace.readings)].tolist()


def rayleigh_db(seed, rows=400):
    return 10 * np.log10(np.random.default_rng(seed).exponential(size=rows))


@pytest.mark.parametrize(("mean_db", "idle"), [(30, 0.8), (30, 0.003), (8, 0.5)])
def test_idle_rows_are_no_readings_of_0_db(read, mean_db, idle):
    snr_db = (mean_db + rayleigh_db(0) / 3).round(1)
    is_idle = np.arange(400) < 400 * idle
    log = table(x=np.where(is_idle, 0, snr_db))
    with pytest.raises(InputError, match=r"write missing = \[\].*declare it with missing = 0"):
        read(log)
    assert heard(read(log, missing=0)) == snr_db[~is_idle].tolist()
    assert read(log, missing=[]).used == 400 and "exactly 0" in str(read(log, missing=-999))


@pytest.mark.parametrize("mean_db", [0, 3, 8, 15, 25])
@pytest.mark.parametrize("digits", [0, 1])
def test_a_true_snr_of_0_db_is_a_reading(read, mean_db, digits):
    for seed in range(10):
        trace = read(table(x=(mean_db + rayleigh_db(seed)).round(digits)))
        assert (trace.used, trace.remarks) == (400, ())


def test_a_linear_snr_has_its_own_quantity(read):
    snr_db = 5 + rayleigh_db(0)
    ratio = 10 ** (snr_db / 10)
    np.testing.assert_allclose(
        read(table(x=ratio), quantity="snr_linear").gains, read(table(x=snr_db)).gains, rtol=1e-12
    )
    assert "snr_linear" in str(read(table(x=ratio)))
    for name, values in (("sinrLinear", [20, 21]), ("snr_lin", [20, 21]), ("sinr", 100 * ratio)):
        with pytest.raises(InputError, match='"snr_linear" for a linear'):
            read(table(**{name: values}), name)
    assert "snr_linear" in str(read(table(rsrp=[3e-13, 4e-13], x=[20, 21])))
    assert read(table(Lin=[20, 21]), "Lin").remarks == ()
    with pytest.raises(InputError, match='"snr_db" for'):
        read(table(x=snr_db), quantity="snr_linear")


ROWS = np.arange(600)
TURNS = {
    "in turn": ROWS % 3,
    "shuffled at each instant": np.random.default_rng(0).permuted(ROWS.reshape(-1, 3) % 3, axis=1).ravel(),
    "at random": np.random.default_rng(0).integers(3, size=600),
}


@pytest.mark.parametrize("labels", [["c", "a", "b"], [17922, 17925, 17941], [2, 0, 1]])
@pytest.mark.parametrize("turns", TURNS)
def test_devices_are_found_from_the_rows_under_any_name(read, labels, turns):
    device = TURNS[turns]
    log = table(t=ROWS, Gerät=np.array(labels)[device], x=(rayleigh_db(0, 600) + 12 * device).round(1))
    assert "mix 3 values of 'Gerät'" in str(read(log))
    assert read(log, where={"Gerät": labels[:2]}).remarks == ()


def test_recordings_that_follow_each_other_are_found_in_a_long_log(read):
    log = table(time=np.arange(30_000) % 10_000, walk=np.arange(30_000) // 10_000, x=rayleigh_db(0, 30_000).round(1))
    assert "at least 3 values of 'walk'" in str(read(log))


@pytest.mark.parametrize("name", ["ran_ue_id", "UE.rnti", "C-RNTI", "IMSI"])
def test_another_filter_leaves_devices_mixed(read, name):
    log = table(**{"way": ["DL", "UL"] * 4, name: [1, 1, 2, 3] * 2, "x": [10, 11, 12, 13] * 2})
    assert f"mix 2 values of {name!r}" in str(read(log, where={"way": "DL"}))


@pytest.mark.parametrize("fade_rows", [1, 30])
def test_one_device_s_other_columns_are_no_devices(read, fade_rows):
    snr_db = (12 + np.repeat(rayleigh_db(0, 600), fade_rows)[:600] + rayleigh_db(1, 600) / 9).round(1)
    cqi = np.clip(snr_db // 2, 0, 15).astype(int)
    others = {"cqi": cqi, "tbs": 97 * cqi**2, "rank": 1 + (snr_db > 12), "slot": ROWS % 20, "cell": ROWS // 150}
    assert read(table(t=ROWS // 20, **others, ue_speed=ROWS % 7, x=snr_db)).remarks == ()


def metrics(t):
    users = [{"ue": {"rnti": 7, "snr": 20 + t}}, {"ue": {"rnti": 8, "snr": 5 + t}}][:: (-1) ** t]
    return {"t": t, "load": 1 + t, "cells": [{"pci": 1, "users": users}, {"pci": 2, "users": []}]}


@pytest.mark.parametrize(
    "text",
    [
        "".join(json.dumps(metrics(t)) + "\n" for t in range(3)),
        "".join(json.dumps(metrics(t)) for t in range(3)),
        "".join(json.dumps(metrics(t), indent=2) + "\n" for t in range(3)) + '{\n  "t": 3,\n  "lo',
        json.dumps([metrics(t) for t in range(3)], indent=2),
    ],
    ids=range(4),
)
def test_each_entry_of_a_json_list_is_a_row(read, text):
    assert heard(read(text, "cells.users.ue.snr", where={"cells.users.ue.rnti": 8})) == [5, 6, 7]
    assert heard(read(text, "cells.users.ue.snr", where={"cells.users.#": 1})) == [20, 6, 22]
    assert "mix 2 values of 'cells.users.ue.rnti'" in str(read(text, "cells.users.ue.snr"))
    assert read(text, "load").readings.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="'cells.users.ue.snr'"):
        read(text, "snr")


def test_a_json_document_can_hold_its_rows_or_its_columns(read):
    assert heard(read(json.dumps({"site": "x", "log": [{"snr": 5}, {"snr": 6}]}, indent=1), "log.snr")) == [5, 6]
    assert heard(read(json.dumps({"ue": [1, 2, 1], "x": [5, 9, 6]}), where={"ue": 1})) == [5, 6]
    with pytest.raises(InputError, match="entry 3: '6x2'"):
        read('{"x": [5, 9, "6x2"]}\n{"x": [5]}\n')


@pytest.mark.parametrize("indent", [None, 2])
def test_a_table_can_stand_under_its_settings_in_json(read, indent):
    settings = json.dumps({"site": "Köln", "x": [11, 12]}, indent=indent, ensure_ascii=False) + "\n"
    assert read(settings + table(t=[1, 2], x=[5, 6])).readings.tolist() == [5, 6]
    with pytest.raises(InputError, match=f"line {settings.count(chr(10)) + 2}: '5x'"):
        read(settings + table(t=[1, 2], x=["5x", 6]))


GROUPED = "          |-----DL-----|------UL------\n pci rnti | cqi  brate |     x  brate\n"
GROUPED_ROW = "   1 4601 |  15   3.3M |  {}   126k\n"
BOXED = "+---+------+\n"


@pytest.mark.parametrize(
    ("header", "row", "end"),
    [
        (GROUPED, GROUPED_ROW, ""),
        ("==== gNB started ===\nType <h> to view help\n\n" + GROUPED, GROUPED_ROW, "Stopping ..\n"),
        (GROUPED, GROUPED_ROW.replace("{}", "\x1b[1;31m{}\x1b[0m"), ""),
        ("", GROUPED + GROUPED_ROW + "\n", ""),
        (GROUPED, GROUPED_ROW + "RACH:  tti=341, cc=0, preamble=14, offset=0\n", ""),
        ("--Signal--|---DL---\nrat    cfo|   x  bler\n", "lte  -1.4u|{}    0%\n", ""),
        (BOXED + "| t | x    |\n" + BOXED, "| 1 | {} |\n", BOXED),
        (BOXED + "| t | x    |\n" + BOXED, "| 1 | {} |\n" + BOXED, ""),
        ("| t | x |\n|---|--:|\n", "| 1 | {} |\n", ""),
        (" t |  x\n---+-----\n", " 1 | {}\n", "(3 rows)\n"),
        ("┏━━━┳━━━━━━┓\n┃ t ┃ x    ┃\n┡━━━╇━━━━━━┩\n", "│ 1 │ {} │\n", "└───┴──────┘\n"),
    ],
    ids=range(11),
)
def test_a_console_s_table_is_read(read, header, row, end):
    assert heard(read(header + "".join(map(row.format, [27.5, 28.5, 25.5])) + end)) == [27.5, 28.5, 25.5]


def test_a_title_with_bars_makes_no_console_table(read):
    assert heard(read("x log | site 3\nby ann | north side\nt,x\n1,5\n2,6\n")) == [5, 6]
    assert heard(read("t,x,note\n1,5,low x | 3\n2,6,a | 4\n")) == [5, 6]
    assert heard(read("x log | site 3\nt|x\n1|5\n2|6\n")) == [5, 6]


def test_a_sheet_is_chosen_by_its_name_or_its_number(read):
    book = openpyxl.Workbook()
    for name, first in (("Run 1", 5), ("2", 7), ("Run 3", 9)):
        sheet = book.create_sheet(name)
        for row in (["t", "x"], [1, first], [2, first + 1]):
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    assert [heard(read(buffer.getvalue(), sheet=each)) for each in ("run 3", "2", 2)] == [[9, 10], [7, 8], [5, 6]]
    for keys, words in (
        ({}, "as a trace's sheet"),
        ({"sheet": 5}, "its sheets are .*'Run 3'"),
        ({"sheet": 0}, "from 1"),
    ):
        with pytest.raises(InputError, match=words):
            read(buffer.getvalue(), **keys)


def archive(kind, members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") if kind == "zip" else tarfile.open(fileobj=buffer, mode="w:gz") as file:
        for name, content in members.items():
            if kind == "zip":
                file.writestr(name, content)
            else:
                (info := tarfile.TarInfo(name)).size = len(content)
                file.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_a_member_is_chosen_by_the_end_of_its_path(read, tmp_path, kind):
    members = {"set/a/car.csv": b"x\n5\n6\n", "set/b/car.csv": b"x\n7\n8\n", "set/bus.gz": gzip.compress(b"x\n9\n9\n")}
    content = archive(kind, members)
    for member, right in (("set/a/car.csv", [5, 6]), ("B\\Car.csv", [7, 8]), ("bus.gz", [9, 9])):
        assert heard(read(content, member=member)) == right
    for member, words in ((None, "3 files"), ("car.csv", "2 files"), ("ar.csv", "has no member .*'set/bus.gz'")):
        with pytest.raises(InputError, match=words):
            read(content, member=member)
    traces = [{"file": "log", "member": "bus.gz", "column": "x", "quantity": "path_loss_db"}]
    assert "log, member 'bus.gz', column" in read_channel({"traces": traces}, 1, tmp_path).notes[0]
    for key in ("member", "sheet"):
        with pytest.raises(InputError, match=f"has no {key}"):
            read("x\n5\n6\n", **{key: "a"})


@pytest.mark.parametrize(("quantity", "sign"), [("rx_dbm", 1), ("gain_db", 1), ("path_loss_db", -1)])
def test_fades_can_run_on_under_the_floor_and_marks_cannot(read, quantity, sign):
    fades = (-185 + rayleigh_db(0)).round(2).tolist()
    assert min(fades) < -205
    assert heard(read(table(x=sign * np.array(fades)), quantity=quantity)) == (sign * np.array(fades)).tolist()
    for readings, mark in ((fades + [-999], -999), (fades + [-200] * 30, -200), ([-90, -95, -200], -200)):
        with pytest.raises(InputError, match=f"declare it with missing = {sign * mark}$"):
            read(table(x=sign * np.array(readings)), quantity=quantity)


@pytest.mark.parametrize("missing", ["-140, -141", "-140,-141", "-140 -141", "[-140; -141,0]", "-140 dBm, n/a, -141"])
def test_one_text_can_list_several_marks(read, missing):
    assert heard(read(table(x=[-95, -140, -96, -141, -97]), quantity="rx_dbm", missing=missing)) == [-95, -96, -97]
