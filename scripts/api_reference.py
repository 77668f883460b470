"""Prints the API reference, as Markdown, from the docstrings of the public names."""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

import mvvjax

_HEADINGS = {"parameters": "Argument", "attributes": "Field"}
_RETURNS = re.compile(r"Returns:\n(.*?)(?:\n\n|$)", re.DOTALL)
_INTERNAL = {"ViewGrid.steps", "ViewGrid.is_on_grid", "ViewGrid.has_view"}
_INTRODUCTION = """# API reference

<!-- Written by scripts/docs from the docstrings. Edit those. -->

These are the public names. K counts the users, N the views and S the channel states.
"""


def _signature(function: Any, name: str) -> str:
    parts = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        if parameter.kind is parameter.VAR_KEYWORD:
            parts.append(f"**{parameter.name}")
        elif parameter.name != "self":
            parts.append(parameter.name + ("" if parameter.default is parameter.empty else f"={parameter.default!r}"))
    one_line = f"{name}({', '.join(parts)})"
    return one_line if len(one_line) <= 88 else "\n".join([f"{name}(", *(f"    {part}," for part in parts), ")"])


def _prose(text: str) -> str:
    return " ".join(text.split())


def _described(text: str) -> Iterator[str]:
    for section in griffe.Docstring(text).parse("google", warnings=False):
        kind = section.kind.value
        if kind in _HEADINGS:
            rows = (f"| `{each.name}` | {_prose(each.description)} |" for each in section.value)
            yield "\n".join([f"| {_HEADINGS[kind]} | Meaning |", "| --- | --- |", *rows])
        elif kind == "returns":
            # As written: the parser takes whatever stands before a colon for a type.
            yield f"**Returns:** {_prose(_RETURNS.findall(text)[0])}"
        elif kind == "raises":
            yield from (f"**Raises `{each.annotation}`:** {_prose(each.description)}" for each in section.value)
        else:
            yield section.value


def _section(entry: griffe.Object, name: str, level: int) -> Iterator[str]:
    yield f"{'#' * level} {name}"
    # As imported, since the link's parameters are filled in then.
    loaded = pkgutil.resolve_name(entry.path)
    if entry.is_function:
        yield f"```text\n{_signature(loaded, name)}\n```"
    yield from _described(inspect.getdoc(loaded))
    if loaded is mvvjax.Status:
        rows = (f"| `{each.name}` | {each.value} | {each.message} |" for each in mvvjax.Status)
        yield "\n".join(["| Member | Number | Message |", "| --- | --- | --- |", *rows])
    for member in entry.members.values() if entry.is_class else ():
        if member.docstring and not member.name.startswith("_") and f"{name}.{member.name}" not in _INTERNAL:
            yield from _section(member, f"{name}.{member.name}", level + 1)


def main() -> None:
    package = griffe.load("mvvjax", search_paths=[Path(mvvjax.__file__).parents[1]])
    public = {name: package[getattr(mvvjax, name).__module__.removeprefix("mvvjax.")][name] for name in mvvjax.__all__}
    groups = {
        "Functions": {name: entry for name, entry in public.items() if entry.is_function},
        "Classes": {name: entry for name, entry in public.items() if entry.is_class},
        "PyTorch": {f"torch.{name}": package["torch"][str(name)].final_target for name in package["torch"].exports},
    }
    print(_INTRODUCTION, end="")
    for title, entries in groups.items():
        parts = (part for name, entry in entries.items() for part in _section(entry, name, 3))
        print("", f"## {title}", sep="\n", end="\n\n")
        print(*parts, sep="\n\n")


if __name__ == "__main__":
    main()
