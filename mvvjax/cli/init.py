"""`mvvjax init`: writes a commented scenario to start from."""

import argparse
import shlex
from importlib import resources
from pathlib import Path
from typing import Any

from mvvjax.cli.terminal import show
from mvvjax.io.atomic import atomic_write, check_writable
from mvvjax.model.errors import InputError


def register(subparsers: Any) -> None:
    summary = "write a commented scenario file to start from"
    parser = subparsers.add_parser("init", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument(
        "file",
        nargs="?",
        default="scenario.toml",
        metavar="FILE",
        help="where to write it, or - for standard output (default: %(default)s)",
    )
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    template = resources.files("mvvjax.cli").joinpath("template.toml").read_text(encoding="utf-8")
    path = arguments.file
    if path == "-":
        show(template.rstrip())
        return 0
    check_writable(path)
    if Path(path).is_file() and not arguments.force:
        raise InputError(f"{path}: already exists; choose another name, or add --force to replace it")
    with atomic_write(path) as file:
        file.write(template.encode())
    show(f"Wrote {path}. Edit it, then run: mvvjax solve {shlex.quote(path)}")
    return 0
