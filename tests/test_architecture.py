"""The layers, the table of methods, the public names, and the checks of shapes."""

import ast
import dataclasses
import graphlib
import inspect
import re
import subprocess
import sys
import zipfile
from importlib.metadata import version
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest

import mvvjax
from mvvjax.allocation.water_filling import Groups, fill
from mvvjax.methods import METHODS, function_named

PACKAGE = Path(mvvjax.__file__).parent
# Each may import only those after it.
LAYERS = ["cli", "torch", "paper", "sweeps", "plots", "online", "io", "channels", "api", "methods"]
LAYERS += ["selection", "allocation", "model", "jaxtools"]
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


def test_only_the_table_names_a_method():
    # "user" also heads a column of the report.
    names = set(METHODS) - {"user"}
    for module, source in MODULES.items():
        words = {node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)}
        assert module == "mvvjax.methods" or not words & names, module


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_the_table_s_references_hold(method):
    assert all(callable(function_named(name)) for name in (method.solves, method.restricts, method.finishes) if name)
    assert not method.with_selection or METHODS[method.with_selection].keeps_selection
    assert not method.in_batches or (METHODS[method.in_batches].traceable and method.finishes)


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
        assert [each for each in fields if each != "status_code" and f"\n    {each}: " not in text] == []
        kinds = str(fields)
    assert set(re.findall(r"mvvjax\.[a-z_.]+\.([A-Z]\w+)", kinds)) <= set(PUBLIC)


def test_a_wrong_shape_is_caught_in_the_tests(float64):
    groups = Groups(np.zeros(2, int), np.ones((1, 2)))
    with pytest.raises(TypeError, match="gain"):
        fill(groups, np.ones(2), np.ones((3, 4)), np.ones((1, 4)))
    with pytest.raises(TypeError, match="groups"):
        fill(groups._replace(member=np.ones((1, 3))), np.ones(2), np.ones((2, 4)), np.ones((1, 4)))


def test_the_wheel_carries_every_file_of_the_package(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=PACKAGE.parent, check=True, capture_output=True)
    (wheel,) = tmp_path.glob(f"mvvjax-{mvvjax.__version__}-*.whl")
    files = [path for path in PACKAGE.rglob("*.*") if "__pycache__" not in path.parts]
    with zipfile.ZipFile(wheel) as archive:
        assert {path.relative_to(PACKAGE.parent).as_posix() for path in files} <= set(archive.namelist())
    assert sum(path.suffix == ".toml" for path in files) == 8 and version("mvvjax") == mvvjax.__version__
