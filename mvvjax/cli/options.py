"""Options that several commands share, and the checks of the files that they name."""

import argparse
import os
import sys
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mvvjax.cli.progress import status_line
from mvvjax.cli.terminal import show
from mvvjax.io.atomic import check_writable
from mvvjax.loading import Loaded, loaded
from mvvjax.model.errors import InputError
from mvvjax.model.remarks import fixed_noise_remarks
from mvvjax.plots.style import plot_format


def add_set_option(parser: argparse.ArgumentParser) -> None:
    """Adds `--set`, which fills the dict `arguments.overrides`."""
    parser.add_argument(
        "--set",
        dest="overrides",
        type=override_of,
        action=_AddOverride,
        default={},
        metavar="KEY=VALUE",
        help="replace a value of the file, as in video.rate_bps=2e7 or 'users.requests=[1, 2.4]'; can be repeated",
    )


def add_draw_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--draw", type=int, metavar="D", help="for a sweep file: take this one draw, counted from 0")
    parser.add_argument("--point", type=int, default=0, metavar="P", help="of this point of its grid; default: 0")


def open_scenario(
    arguments: argparse.Namespace, plots: list[str | None], out: str | None, other_inputs: Iterable[str] = ()
) -> Loaded:
    """Reads FILE with its `--set` and `--draw` options, and checks the outputs' paths before any long work."""
    for path in filter(None, plots):
        plot_format(path)
    with status_line("Reading the scenario"):
        found = loaded(arguments.file, arguments.overrides, arguments.draw, arguments.point)
    check_outputs([out, *plots], [arguments.file, *other_inputs, *found.source.files])
    for remark in fixed_noise_remarks(found.scenario, arguments.overrides):
        show(f"Check: {remark}", sys.stderr)
    return found


def check_outputs(outputs: Iterable[str | Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuses an output that cannot be written, or that would replace another file of the run."""
    taken = dict.fromkeys(map(_identity, inputs), "is an input of this run")
    for path in outputs:
        if path is None:
            continue
        check_writable(path)
        if reason := taken.get(_identity(path)):
            raise InputError(f"{path}: {reason}; choose another name")
        taken[_identity(path)] = "is given for two outputs"


def _identity(path: str | Path) -> object:
    """Equal for two names of one file."""
    with suppress(OSError):
        found = os.stat(path)
        return found.st_dev, found.st_ino
    return os.path.realpath(path)


def override_of(words: str) -> tuple[str, Any]:
    key, _, text = (part.strip() for part in words.partition("="))
    if not key or not text:
        raise argparse.ArgumentTypeError(f"{words!r} must be KEY=VALUE, such as video.rate_bps=2e7")
    return key, _parse_value(text)


def with_later(overrides: dict[str, Any], later: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key moves to the end, so that the options apply in the order given."""
    for key, value in later:
        overrides = {name: earlier for name, earlier in overrides.items() if name != key} | {key: value}
    return overrides


class _AddOverride(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        namespace.overrides = with_later(namespace.overrides, [values])


def _parse_value(text: str) -> Any:
    """A TOML value. Also a number such as .5, and a word without the quotes that a shell would remove."""
    with suppress(ValueError, RecursionError):
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
