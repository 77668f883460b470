"""The layers, the table of methods, the owners and the public names."""

import ast
import dataclasses
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
import zipfile
from importlib.metadata import version
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mvvjax
from mvvjax.methods.table import METHODS
from mvvjax.plots.lines import METHOD_LINES

PACKAGE = Path(mvvjax.__file__).parent
# Each may import only those after it.
LAYERS = ["cli", "torch", "paper", "loading", "sweeps", "plots", "online", "io", "channels", "learning", "api"]
LAYERS += ["methods", "selection", "allocation", "model", "radio", "shapes", "jaxtools"]
PUBLIC = {name: getattr(mvvjax, name) for name in mvvjax.__all__}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}


def imports_of(module, source):
    """The dotted names that a module reaches in the package, anywhere in it and in any form."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {f"{base}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "mvvjax":
            found.add(f"mvvjax.{node.attr}")
        elif isinstance(node, ast.Constant) and re.fullmatch(r"mvvjax\.[\w.:]+", str(node.value)):
            found.add(node.value)  # for importlib
    names = {name for name in found if name.startswith("mvvjax.")}
    return {getattr(PUBLIC.get(name.split(".")[1]), "__module__", name) for name in names}


def upward(module, source):
    layer = LAYERS.index(module.split(".")[1])
    return {name for name in imports_of(module, source) if name.split(".")[1] in LAYERS[:layer]}


def test_imports_run_one_way():
    layered = {name: source for name, source in MODULES.items() if not name.split(".")[1].startswith("__")}
    assert {name: found for name, source in layered.items() if (found := upward(name, source))} == {}
    reached = {name: imports_of(name, source) for name, source in layered.items()}
    owners = {
        name: {part for each in found for part in (each, each.rpartition(".")[0])} & layered.keys()
        for name, found in reached.items()
    }
    assert len(list(graphlib.TopologicalSorter(owners).static_order())) == len(layered)


@pytest.mark.parametrize(
    "line",
    [
        "import mvvjax.cli",
        "import mvvjax.cli.main as main",
        "from mvvjax import cli",
        "from mvvjax import solve",
        "from mvvjax.cli.main import main",
        "from .. import cli",
        "from ..cli.main import main",
        "def late():\n    import mvvjax\n    mvvjax.sweep",
        "importlib.import_module('mvvjax.cli')",
    ],
)
def test_the_layer_test_sees_every_form_of_import(line):
    assert upward("mvvjax.model.grid", line)


def test_only_the_table_and_the_plots_lines_name_a_method():
    # "user" also heads a column of the report.
    names = set(METHODS) - {"user"}
    for module, source in MODULES.items():
        words = {node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)}
        assert module in ("mvvjax.methods.table", "mvvjax.plots.lines") or not words & names, module
    assert METHOD_LINES.keys() <= METHODS.keys()


def test_each_method_has_a_file_of_its_own():
    modules = {method.solves.__module__ for method in METHODS.values()}
    assert len(modules) == len(METHODS) and all(module.startswith("mvvjax.methods.") for module in modules)
    assert all(METHODS[each.with_selection].keeps_selection for each in METHODS.values() if each.with_selection)


def test_the_allocation_has_one_door():
    door = {f"mvvjax.allocation.{name}" for name in importlib.import_module("mvvjax.allocation").__all__}
    for module, source in MODULES.items():
        used = {name for name in imports_of(module, source) if name.startswith("mvvjax.allocation.")}
        assert module.startswith("mvvjax.allocation.") or used <= door, module


def test_only_the_radio_knows_its_parameters_and_its_rate_law():
    for module, source in MODULES.items():
        if not module.startswith(("mvvjax.radio.", "mvvjax.model.link_parameters", "mvvjax.jaxtools.logarithm")):
            assert not re.search(r"snr_gap_db(?!\")|(scenario|link|radio)\.peak_power_w(?!\")|\.peak\b", source), module
            assert not re.search(r"log(1p|2)\([^)]*(gain|snr|power)", source), module


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_its_arguments_and_returns_public_types(name):
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    if inspect.isfunction(value):
        signature = inspect.signature(value)
        assert [each for each in signature.parameters if f"\n    {each}: " not in text] == []
        assert "Raises:" in text and ("Returns:" in text or signature.return_annotation is None)
        kinds = str(signature.return_annotation)
    else:
        assert text and not text.startswith(f"{name}(")
        has_private_fields = "private" in text or not (dataclasses.is_dataclass(value) or hasattr(value, "_fields"))
        fields = {} if has_private_fields else value.__annotations__
        assert [each for each in fields if not each.endswith("_code") and f"\n    {each}: " not in text] == []
        kinds = str(fields)
    assert set(re.findall(r"mvvjax\.[a-z_.]+\.([A-Z]\w+)", kinds)) <= set(PUBLIC)


def test_the_wheel_carries_every_file_of_the_package(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=PACKAGE.parent, check=True, capture_output=True)
    (wheel,) = tmp_path.glob(f"mvvjax-{mvvjax.__version__}-*.whl")
    files = [path for path in PACKAGE.rglob("*.*") if "__pycache__" not in path.parts]
    with zipfile.ZipFile(wheel) as archive:
        assert {path.relative_to(PACKAGE.parent).as_posix() for path in files} <= set(archive.namelist())
    assert sum(path.suffix == ".toml" for path in files) == 8 and version("mvvjax") == mvvjax.__version__
