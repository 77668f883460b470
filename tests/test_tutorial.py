"""Runs the tutorial, and the README's first command, and compares what they print with the page."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

import jax
import pytest

from mvvjax.cli.main import main

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")


def assert_begins_with(printed, shown):
    """A last digit may differ between processors, and a gap under 1e-4, which is written with an exponent, tenfold."""
    printed, shown = ([line.split() for line in text.strip().splitlines()] for text in (printed, shown))
    for found, stated in zip(printed[: len(shown)], shown, strict=True):
        found, stated = " ".join(found), " ".join(stated)
        assert NUMBER.sub("#", found) == NUMBER.sub("#", stated)
        for value, written in zip(NUMBER.findall(found), NUMBER.findall(stated), strict=True):
            if "gap" in stated and "e-" in written:
                assert float(value) < 10 * float(written), stated
            else:
                last_digit = 10.0 ** Decimal(written).as_tuple().exponent
                assert float(value) == pytest.approx(float(written), rel=2e-3, abs=1.1 * last_digit), stated


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    compared = 0
    for language, text in blocks_of("docs/tutorial.md"):
        if language == "toml":
            Path(text.split()[1]).write_text(text)  # its first line names it
        elif language == "sh":
            for command in text.splitlines():
                capsys.readouterr()
                assert main(shlex.split(command)[1:]) in (0, 1)
        elif language == "python":
            with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
                exec(text, {})
        else:
            assert_begins_with(capsys.readouterr().out, text)
            compared += 1
    assert compared == 5 and Path("views.png").exists() and Path("drops/energy.png").exists()


@pytest.mark.as_shipped
def test_the_readme_s_first_command_prints_what_it_shows(capsys):
    assert main(["solve", str(ROOT / "configs" / "ten-users.toml")]) == 0
    assert_begins_with(
        capsys.readouterr().out, next(text for language, text in blocks_of("README.md") if language == "text")
    )
