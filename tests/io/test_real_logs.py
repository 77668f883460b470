"""Logs in the forms that real ones have. Each is read right, or refused with its cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from mvvjax import InputError, read_channel, read_trace
from mvvjax.io import limits

RIGHT = [-95, -97, -96]
PLAIN = "t,rsrp\n1,-95\n2,-97\n3,-96\n"
DEVICES = "t,UE,imsi,rsrp\n" + "".join(
    f"{t},near,9007199254740992,-7{t}\n{t},Far,9007199254740993,{dbm}\n" for t, dbm in enumerate(RIGHT)
)


@pytest.fixture
def read(tmp_path):
    def read(content, column="rsrp", quantity="rx_dbm", **keys):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        keys = {"tx_dbm": 15, **keys} if quantity in ("rx_dbm", "rx_w", "snr_db") else keys
        return read_trace(tmp_path / "log", column, quantity, **keys)

    return read


def rows(header, form):
    return header + "\n" + "".join(form.format(n=n, dbm=dbm) + "\n" for n, dbm in enumerate(RIGHT, 1))


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for lines in sheets:
        sheet = book.create_sheet()
        for line in lines:
            sheet.append(line)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SHEET = [["Drive test"], [], ["t", "note", "rsrp"], [1, 'a\t"b', -95], [2, None, "-97"], [3, "x", -96.0]]
FORMS = {
    "R's labels": rows('"a" "rsrp"', '"{n}" -60 {dbm}'),
    "R's labels, a time column": rows("t rsrp", "{n} 0.{n} {dbm}"),
    "R's labels, commas": rows("rssi,rsrp", "{n},-60,{dbm}"),
    "R's labels, one column": rows("rsrp", "{n} {dbm}"),
    "a printed frame": rows("    a  rsrp    b", "{n} -60   {dbm}  -70"),
    "a date and its time": rows("when rssi rsrp", "2025-03-01 10:00:0{n} -60 {dbm}"),
    "a date in words": rows("when rssi rsrp", "Sat Mar 1 2025 10:00:0{n} PM -60 {dbm}"),
    "a date with a comma": rows("when,rssi,rsrp", "1/3/2025, 10:00:0{n},-60,{dbm}"),
    "a date and a time, both named": rows("date time rsrp", "2025-03-01 10:00:0{n} {dbm}"),
    "units": rows("t rssi rsrp", "{n} -60 dBm {dbm} dBm"),
    "aligned text with a space": rows("phone     rssi  rsrp", "Pixel 7    -60   {dbm}"),
    "one more cell": rows("time rsrp", "{n} {dbm} 7"),
    "two more cells": rows("t rsrp", "{n} {dbm} 7 8"),
    "a second header in another order": "t,rssi,rsrp\n1,-60,-95\nt,rsrp,rssi\n2,-97,-61\n3,-96,-62\n",
    "cut within the reading": "t,rsrp,snr\n1,-95,4\n2,-97,4\n3,-96,4\n4,-9",
    "cut in the last column": PLAIN + "4,-9",
    "cut in an exponent": PLAIN + "4,-9.5e",
    "statistics in German": PLAIN + "Mittelwert,-96\nStandardabweichung,1\n",
    "statistics in Chinese": PLAIN + "\n平均值,-96\n最大值,-95\n",
    "pandas' statistics": PLAIN + "count,3\nmean,-96\nstd,1\nmin,-97\n25%,-96.5\nmax,-95\n",
    "statistics under names": rows("ue,rsrp", "a,{dbm}") + "Moyenne,-96\n",
    "a mean with no label": PLAIN + ",-96\n",
    "a mean in one column": rows("rsrp", "{dbm}") + "Media\n-96\n",
    "a mean between runs": PLAIN.replace("3,", "Mean,-96.1\n3,"),
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "a zip from a Mac": zipped(**{"log.csv": PLAIN, "__MACOSX/._log.csv": "x"}),
    "JSON lines, cut short": '{"rsrp": -95}\n{"t": 2, "rsrp": "-97"}\n{"rsrp": null}\n\n{"rsrp": -96.0}\n{"rsrp": -9',
    "a JSON array": '[\n{"rsrp": -95},\n{"rsrp": -97}, {"rsrp": -96}]',
    "a JSON array under a comment": '// exported\n[{"rsrp": -95}, {"rsrp": -97}, {"rsrp": -96}]',
    "a workbook": workbook([["About this test"]], SHEET),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(read, form):
    readings = read(FORMS[form]).readings
    assert readings[~np.isnan(readings)].tolist() == RIGHT


@pytest.mark.parametrize("header", ["0,1", "1,2"])
def test_a_header_that_numbers_the_columns_is_no_reading(read, header):
    assert read(f"{header}\n90,95\n91,97\n", 2, "path_loss_db").readings.tolist() == [95, 97]
    assert read("1,2\n2,1.5\n", 2, "gain").readings.tolist() == [2, 1.5]


def test_last_rows_that_are_readings_stay(read):
    assert read(PLAIN.strip()).readings.tolist() == RIGHT
    assert read("ue,rsrp\na,-95\na,-97\nb,-91\n").used == 3
    assert read("net,rsrp\n4G,-95\n5G,-97\nLTE,-91\n").used == 3
    assert read("t,rsrp,snr\n1,-95,4\n2,-97,4\n3,-91,unknown\n").used == 3


@pytest.mark.parametrize(
    "where", [{"ue": "far"}, {"imsi": 9007199254740993}, {2: ["Far", "x"]}, {"UE": "Far", "t": [0, 1.0, "2"]}]
)
def test_where_chooses_a_device(read, where):
    trace = read(DEVICES, where=where)
    assert (trace.readings.tolist(), trace.remarks) == (RIGHT, ())


def test_a_mix_of_devices_is_remarked_on(read):
    assert "mix 2 values of 'UE'" in str(read(DEVICES))


def test_bounds_marks_and_outages(read):
    trace = read("t,rsrp\n1,-100\n2,< -120\n3,-110\n")
    assert trace.readings.tolist() == [-100, -120, -110] and "1 written as a bound" in str(trace)
    assert read("t,rsrp\n1,-100\n2,<-120\n3,-140 dBm\n", missing=["<-120", "−140 dBm"]).used == 1
    trace = read("g\n1e-10\n0\n-1\n", "g", "gain", missing=-1)
    assert trace.gains[:2].tolist() == [1e-10, 0] and "1 of them outages" in str(trace)


def test_watts_and_snr(read):
    assert read("rsrp\n3e-13\n", quantity="rx_w", tx_dbm=20).gains == pytest.approx([3e-12], rel=1e-12, abs=0)
    assert read("rsrp\n0\n10\n", quantity="snr_db", noise_dbm=-105).gains == pytest.approx(
        [1e-12, 1e-11], rel=1e-12, abs=0
    )


def test_an_outlier_can_be_kept(read):
    assert read(PLAIN + "4,-44\n", keep_outliers=True).used == 4


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (DEVICES, {"where": {"ue": "mid"}}, "no row has ue = 'mid'; its values are 'near', 'Far'"),
        (DEVICES, {"where": {"eu": "far"}}, "where: there is no column 'eu'"),
        (DEVICES, {"where": "far"}, "where: must be a table"),
        (rows("a rsrp", "{n} -60 {dbm}"), {}, "line 1 has fewer names .* a row's label"),
        (rows("phone rssi rsrp", "Pixel 7 -60 {dbm}"), {}, "line 1 has fewer names .* a space"),
        (
            "t phone a rsrp\n1 x -60 -95\n2 x -60 -95\n3 Pixel 7 -60 -95\n4 x -60 -95\n5 x -6 -95\n",
            {},
            "line 4 has more cells",
        ),
        (PLAIN + "lat,lon\n52.1,-94.3\n", {}, "line 5 begins another table"),
        ("-80,-91,-86\n", {"column": 1}, "one row of 3 numbers"),
        (PLAIN + "4,-44\n5,-95\n", {}, "line 5: -44 dBm .* 51 dB stronger .* keep_outliers = true.* missing = -44"),
        ("3,7\n90,95\n91,97\n", {"column": 2, "quantity": "path_loss_db"}, "line 1: 7 dB"),
        ("rsrp\n3e-13\n4e-13\n", {}, '"rx_w" for'),
        ("rsrp\n3e-13\n4e-13\n", {"quantity": "gain_db"}, '"rx_w" for .*"gain" for'),
        ("rsrp\n12\n8\n", {}, '"snr_db" for'),
        (PLAIN, {"quantity": "gain"}, '"rx_dbm" for .*"gain_db" for'),
        (PLAIN, {"quantity": "snr_db", "noise_dbm": -100}, '"rx_dbm" for'),
        (PLAIN, {"quantity": "snr_db"}, "noise_dbm: missing"),
        (PLAIN, {"interval_s": 0}, "interval_s: must be above 0"),
        ("rsrp\n1e-9\n0\n", {"quantity": "gain"}, r"outage, write missing = \[\]"),
        ('{"rsrp": -95}\nrestart\n{"rsrp": -96}\n', {}, "line 2 is not JSON"),
        ('{"rsrp": -95}\n{"rsrp": "-9x"}\n', {}, "line 2: '-9x'"),
        (zipped(a=PLAIN, b=PLAIN), {}, r"2 files \('a', 'b'\)"),
        (gzip.compress(PLAIN.encode())[:-9], {}, "cannot be unpacked"),
        (workbook(SHEET, SHEET), {}, "numbers on the sheets"),
        (zipped(**{"xl/workbook.xml": "x"}), {}, "damaged Excel workbook"),
        (b"PAR1\x15\x04", {}, "is a Parquet file"),
        (b"\xd0\xcf\x11\xe0", {}, r"\(.xls\)"),
        (b"\x80\x04\x95", {}, "pickle, which is never opened"),
    ],
    ids=lambda value: "" if isinstance(value, bytes | dict) else value[:20],
)
def test_what_is_in_doubt_is_refused_with_its_cause(read, content, keys, words):
    with pytest.raises(InputError, match=words):
        read(content, **keys)


@pytest.mark.parametrize(
    "content", [gzip.compress(b"1\n" * 9000), zipped(a="1\n" * 9000), workbook(SHEET * 99)], ids=range(3)
)
def test_the_unpacked_size_is_limited(read, monkeypatch, content):
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 2**14)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read(content)


def test_joint_states_from_matlab(tmp_path):
    def channel(**arrays):
        savemat(tmp_path / "states.mat", arrays, do_compression=True)
        return read_channel({"states": "states.mat"}, 2, tmp_path).channel

    gains = np.array([[1e-9, 2e-9], [3e-9, 4e-9], [5e-9, 6e-9]])
    found = channel(H=gains, probabilities=[0.2, 0.3, 0.5], users=2)
    assert (found.gains.tolist(), found.probabilities.tolist()) == (gains.tolist(), [0.2, 0.3, 0.5])
    with pytest.raises(InputError, match="named 'gains'"):
        channel(a=gains, b=gains)
    for content, words in (
        (b"MATLAB 7.3 MAT-file", "-v7"),
        ((tmp_path / "states.mat").read_bytes()[:150], "states.mat"),
    ):
        (tmp_path / "states.mat").write_bytes(content)
        with pytest.raises(InputError, match=words):
            read_channel({"states": "states.mat"}, 2, tmp_path)
