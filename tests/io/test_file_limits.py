"""Compressed files, and the limits that keep a small file from taking all the memory."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.io import savemat

from mvvjax import InputError, load_result, read_trace
from mvvjax.io import limits
from mvvjax.io.requests.file import read_requests
from mvvjax.io.states.file import read_states

PAIR = b"90\n91\n"
RESULT = Path(__file__).parents[1] / "data" / "result-v1.npz"


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "file").write_bytes(content)
        return tmp_path / "file"

    return saved


def losses(path, column=1, **keys):
    return read_trace(path, column, "path_loss_db", **keys).readings


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def header_only(*shape):
    npy.write_array_header_1_0(buffer := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": shape})
    return buffer.getvalue()


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("level", range(1, 10))
def test_bzip2_of_every_level(saved, level):
    assert losses(saved(bz2.compress(PAIR, level))).tolist() == [90, 91]


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_zip_of_every_method(saved, method):
    values = np.random.default_rng(0).uniform(80, 100, 500).tolist()
    assert losses(saved(zipped({"log": "\n".join(map(str, values)).encode()}, method))).tolist() == values


def test_a_python_without_lzma_and_bz2(tmp_path):
    files = {"plain": PAIR, "gz": gzip.compress(PAIR), "xz": lzma.compress(PAIR), "bz2": bz2.compress(PAIR)}
    for name, content in (files | {"zip": zipped({"log": PAIR}, zipfile.ZIP_LZMA)}).items():
        (tmp_path / name).write_bytes(content)
    script = """
import sys
for name in ("lzma", "bz2"):
    sys.modules.pop(name, None)
    sys.modules["_" + name] = None
import mvvjax
for path in sys.argv[1:]:
    try:
        print(mvvjax.read_trace(path, 1, "path_loss_db").median)
    except mvvjax.InputError as error:
        print(str(error).partition("without its ")[2])
"""
    paths = [tmp_path / name for name in (*files, "zip")]
    run = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True)
    lacks = [f"{module} module; unpack it yourself" for module in ("lzma", "bz2", "lzma")]
    assert run.stdout.splitlines() == ["90.5", "90.5", *lacks]


def test_a_member_that_understates_its_size_is_not_unpacked_whole(saved):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_BZIP2, compresslevel=1) as archive:
        archive.writestr("log", bytes(2**25))
        archive.getinfo("log").file_size = 100

    def read():
        with pytest.raises(InputError, match="cannot be unpacked"):
            losses(saved(buffer.getvalue()))

    assert peak_bytes(read) < 2**25


@pytest.mark.parametrize("form", ["{}\n", '{{"loss": {}}}\n'])
def test_the_last_row_within_the_limit_is_read(saved, monkeypatch, form):
    monkeypatch.setattr(limits, "MOST_ROWS", 50)
    assert losses(saved(form.format(90).encode() * 50)).tolist() == [90] * 50
    with pytest.raises(InputError, match="file: is over the limit of 50 rows"):
        losses(saved(form.format(90).encode() * 52))


def test_a_json_array_is_counted_before_it_is_parsed(saved, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 50)
    entries = b'[{"loss": 90}' + b' , {"loss": 90}' * 49
    assert losses(saved(entries + b"]")).tolist() == [90] * 50
    with pytest.raises(InputError, match="over the limit of 50 rows"):
        losses(saved(entries + b", {not JSON"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(b"\n" * 10_000_002, 1), "10,000,000 rows"),
        (PAIR + b"9" * 2**21, "line 3 is over the limit of 1 MB"),
        (b"90,91\n" * 900 + b"90," * 20_000, "line 901 is over the limit of 16,384 columns"),
        (b"90   " * 20_000, "line 1 is over the limit of 16,384 columns"),
        (b"90,91,92\n" * 400, "1,000 cells"),
        (b"".join(b'{"loss": 90, "%d": 1}\n' % key for key in range(99)), "2,000 cells"),
        (json.dumps(dict.fromkeys(range(20_000), 1)).encode(), "keys are over the limit of 16,384 columns"),
        (json.dumps({"a" * 2**18: dict.fromkeys(range(9), 1)}).encode(), "1 MB of names"),
        (b'[{"loss": 90, "more": [' + b"1234567," * 2**19 + b"1]}]", "an entry over the limit of 1 MB"),
        (zipped(dict.fromkeys("abc", PAIR)), "limit of 2 files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_log_past_a_limit_is_refused(saved, monkeypatch, content, words):
    for name, most in (("MOST_TEXT_CELLS", 1000), ("MOST_SPARSE_CELLS", 2000), ("MOST_MEMBERS", 2)):
        monkeypatch.setattr(limits, name, most)
    with pytest.raises(InputError, match=f"file: .*{words}"):
        losses(saved(content))


def test_a_long_log_takes_little_memory_for_each_row(saved):
    path = saved(b"ue,loss\r\n" + "".join(f"😀{row % 3:030},{90 + row % 7}\r\n" for row in range(10**5)).encode())
    assert losses(path, "loss", where={"ue": f"😀{2:030}"}).tolist() == [90 + row % 7 for row in range(2, 10**5, 3)]
    assert peak_bytes(lambda: losses(path, "loss")) < 6 * path.stat().st_size


def test_the_widest_table_is_read(saved):
    lines = [[f"u{user}" for user in range(limits.MOST_COLUMNS)], *([[text] * limits.MOST_COLUMNS for text in "897"])]
    assert losses(saved("".join(",".join(line) + "\n" for line in lines).encode()), "u16383").tolist() == [8, 9, 7]


@pytest.mark.parametrize("is_array", [False, True])
def test_json_is_read_piece_by_piece(saved, monkeypatch, is_array):
    monkeypatch.setattr(limits, "MOST_ROW_BYTES", 99)
    records = [{"t": row, "é": "😀" * (row % 5)} | ({"cell": {"loss": row}} if row > 90 else {}) for row in range(99)]
    lines = [json.dumps(record, ensure_ascii=False) for record in records]
    path = saved(("[ " + " ,\n  ".join(lines) + "\n]\n" if is_array else "\n".join(lines)).encode())
    np.testing.assert_array_equal(losses(path, "cell.loss"), [np.nan] * 91 + list(range(91, 99)))


def test_one_wide_row_does_not_widen_a_long_requests_file(saved, monkeypatch):
    monkeypatch.setattr(limits, "MOST_REQUEST_CELLS", 1000)
    assert read_requests(saved(b"1,2\n" * 500)).tolist() == [[1, 2]] * 500
    for content in (b"1,2\n" * 501, b"1,2\n" * 300 + b"1,2,3,4\n"):
        with pytest.raises(InputError, match="users.requests_file: .*limit of 1,000 cells"):
            read_requests(saved(content))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_states_are_judged_by_their_header(saved, method):
    gains = np.arange(6000.0).reshape(-1, 2)
    members = {"gains.npy": header_only(*gains.shape) + gains.tobytes()}
    assert read_states(saved(zipped(members, method)), None, None, 2)[0].tolist() == gains.tolist()
    with pytest.raises(InputError, match="over the limit of 268,435,456 entries"):
        read_states(saved(zipped({"gains.npy": header_only(2**20, 2**20)}, method)), None, None, 2)
    with pytest.raises(InputError, match="over the limit of 33,554,432 gains"):
        read_states(saved(zipped({"gains.npy": header_only(2**25, 2)}, method)), None, None, 2)


def test_a_matlab_array_cannot_state_more_bytes_than_its_shape_has(saved):
    savemat(buffer := io.BytesIO(), {"gains": np.ones((3, 2))})
    assert read_states(saved(buffer.getvalue()), None, None, 2)[0].tolist() == [[1, 1]] * 3
    path = saved(buffer.getvalue().replace(struct.pack("=II", 9, 48), struct.pack("=II", 9, 2**30)))

    def read():
        with pytest.raises(InputError, match="is not a whole"):
            read_states(path, None, None, 2)

    assert peak_bytes(read) < 2**20
    path = saved(buffer.getvalue().replace(struct.pack("=II", 9, 48), struct.pack("=II", 99, 48)))
    read()


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ({"time_s": (2**14, 2**14)}, "is damaged"),
        ({"format_version": (2**28,)}, "is damaged"),
        ({"scenario.utility": (2**28,)}, "is damaged"),
        ({"restarts.y": (2**25, 3, 5), "restarts.gap": (2**25,), "history.gap": (2**25,)}, "more than the memory"),
    ],
)
def test_a_result_is_judged_by_its_headers(saved, shapes, words, monkeypatch):
    monkeypatch.setattr("mvvjax.model.memory.host_room_bytes", lambda: 2**31)
    with zipfile.ZipFile(RESULT) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    path = saved(zipped(members | {f"{name}.npy": header_only(*shape) for name, shape in shapes.items()}))

    def read():
        with pytest.raises(InputError, match=words):
            load_result(path)

    load_result(RESULT)  # which imports what it needs
    assert peak_bytes(read) < 2**22
