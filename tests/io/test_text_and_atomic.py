import errno
import gzip
import os
import stat
from pathlib import Path

import pytest

from mvvjax import InputError
from mvvjax.io.atomic import atomic_write, check_writable
from mvvjax.io.text import read_text

TEXT = "# café – 5 µW\nrate = 1\n"
UNICODE_ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "cp1252"), *((mark, name) for mark in ("", "\ufeff") for name in UNICODE_ENCODINGS)]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, mark, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize("padding", [b"\x1a", b"\0" * 5000])
def test_padding_at_the_end_is_dropped(tmp_path, padding):
    (tmp_path / "file").write_bytes(TEXT.encode() + padding)
    assert read_text(tmp_path / "file") == TEXT


def test_unreadable_files_are_named(tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress(TEXT.encode()))
    for name, cause in [("packed", "is not a text file"), ("absent", "cannot be read"), ("", "cannot be read")]:
        with pytest.raises(InputError) as caught:
            read_text(tmp_path / name)
        assert str(caught.value).startswith(f"{tmp_path / name}: {cause}")


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, fault):
    path = tmp_path / "result"
    path.write_bytes(b"old")
    with pytest.raises(type(fault)) as caught, atomic_write(path) as file:
        file.write(b"half")
        raise fault
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]
    assert getattr(caught.value, "filename", str(path)) == str(path)


def test_a_new_file_has_the_usual_mode_and_a_replaced_one_keeps_its_own(tmp_path):
    usual, path = tmp_path / "usual", tmp_path / ("long" * 60)
    usual.touch()
    with atomic_write(path):
        pass
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    with atomic_write(path) as file:
        file.write(b"new")
    assert (stat.S_IMODE(path.stat().st_mode), path.read_bytes()) == (0o600, b"new")


def test_links_and_pipes_are_written_through(tmp_path):
    link, pipe = tmp_path / "link", tmp_path / "pipe"
    link.symlink_to("target")
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        for path in (link, pipe):
            check_writable(path)
            with atomic_write(path) as file:
                file.write(b"new")
        assert reader.read() == (tmp_path / "target").read_bytes() == b"new"
    assert link.is_symlink() and pipe.is_fifo()


@pytest.mark.parametrize(
    ("name", "cause"), [("", "is a folder"), ("new/", "is a folder"), ("absent/result.npz", "absent does not exist")]
)
def test_an_unwritable_path_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(f"{tmp_path}/{name}")


def test_a_folder_that_denies_the_write_is_tried_once(tmp_path, monkeypatch):
    check_writable(tmp_path / "result")
    assert not list(tmp_path.iterdir())
    tried = []

    def denied(path, *_):
        tried.append(path.parent)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "open", denied)
    with pytest.raises(InputError, match="result: cannot be written: Permission denied"):
        check_writable(tmp_path / "result")
    assert tried == [tmp_path]


def test_a_file_that_another_program_holds_is_kept_and_named(tmp_path, monkeypatch):
    def held(draft, target):
        raise PermissionError(errno.EACCES, "Access is denied", str(draft), None, str(target))

    path = tmp_path / "results.csv"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "replace", held)
    with pytest.raises(PermissionError, match="close it, and run again") as caught, atomic_write(path) as file:
        file.write(b"new")
    assert (caught.value.filename, path.read_bytes(), list(tmp_path.iterdir())) == (str(path), b"old", [path])
