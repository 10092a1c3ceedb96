"""Imports point downward, and never run in a circle. Those inside functions, and those for annotations, count too."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gibbsglm"
# From the bottom up. A part may import those of earlier lines, and itself.
LAYERS = [
    "_version common",
    "geometry",
    "plotting",
    "data",
    "datasets terms",
    "formula",
    "storage",
    "quadrature",
    "simulation",
    "estimation",
    "inference",
    "results",
    "models",
    "models.ppm models.mle",
    "models.labels models.kppm models.palm",
    "models.entry",
    "models.cohort measures",
    "estimator",
    "__init__",
    "command",
    "__main__",
]
HEIGHT = {part: height for height, line in enumerate(LAYERS) for part in line.split()}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def part_of(module):
    return max((part for part in HEIGHT if f"{module}.".startswith(f"{part}.")), key=len)


def imports(node):
    """The package's modules that some code imports."""
    if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "gibbsglm":
        source = node.module.partition(".")[2]
        for name in node.names:
            inner = f"{source}.{name.name}".lstrip(".")
            yield inner if inner in MODULES else source or "__init__"
    elif isinstance(node, ast.Import):
        ours = (name.name for name in node.names if name.name.split(".")[0] == "gibbsglm")
        yield from (name.partition(".")[2] or "__init__" for name in ours)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def graph():
    return {
        module: set(imports(ast.parse(path.read_text(encoding="utf-8")))) - {module} for module, path in MODULES.items()
    }


def test_imports_point_downward():
    upward = [
        f"{module} imports {other}"
        for module, others in graph().items()
        for other in others
        if part_of(other) != part_of(module) and HEIGHT[part_of(other)] >= HEIGHT[part_of(module)]
    ]
    assert upward == []


def test_no_import_runs_in_a_circle():
    try:
        graphlib.TopologicalSorter(graph()).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))
