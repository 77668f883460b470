"""The `mvvjax` command. Exit 0: an answer. 1: none. 2: bad input. 130: interrupted."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import mvvjax
from mvvjax.cli.terminal import one_line, show
from mvvjax.io.compilation_cache import compilation_cache
from mvvjax.model.errors import InputError

# Each is a module with `register(subparsers)`, which sets `run` to a function that returns the exit code.
_COMMANDS = ("init", "solve", "frontier", "replay", "sweep", "plot", "reproduce", "check-device")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        words = sys.argv[1:] if argv is None else argv
        arguments = _parser(*words[:1]).parse_args(words)
        with compilation_cache():
            code = arguments.run(arguments)
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(str(error), 2)
    except OSError as error:
        _drop_unwritable_output()
        if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has gone
            return 141
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except MemoryError as error:
        advice = [*getattr(error, "__notes__", []), "use fewer channel states (channel.samples), users or views"]
        return _fail(f"out of memory; {', or '.join(advice)}", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _drop_unwritable_output() -> None:
    """Python would otherwise try again as it exits, and print the error a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, code: int) -> int:
    show(f"mvvjax: {one_line(message)}", sys.stderr)
    return code


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(**{"allow_abbrev": False, **settings})

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any, **named: Any) -> None:
        show(f"mvvjax {mvvjax.__version__}")
        parser.exit()


def _parser(first_word: str = "") -> argparse.ArgumentParser:
    """A command that is named is the only one imported."""
    parser = _Parser(
        prog="mvvjax",
        description="Plan the multicast of multi-view video: which views to send, and with what time and power.",
        epilog="Exit status: 0 an answer, 1 no answer, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in [first_word] if first_word in _COMMANDS else _COMMANDS:
        importlib.import_module(f"mvvjax.cli.{command.replace('-', '_')}").register(subparsers)
    return parser
