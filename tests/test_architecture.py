"""Imports in the core point one way, and a plain import is light."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cgof

CORE = Path(cgof.__file__).parent
LAYERS = [
    ["_arrays", "_streams", "_warn"],
    ["_backend", "_summaries"],
    ["_linear", "_loops", "_transfer"],
    ["_tangents"],
    ["kernels", "_execution"],
    ["_discrepancies", "_data"],
    ["_gauss_newton", "bootstraps"],
    ["models"],
    ["estimators", "_results"],
    ["_search"],
    ["_procedure"],
    ["_scores"],
    ["_regression"],
    ["_ksd_test", "_mmd_test", "_mmd_bound_test", "_composite_test", "_fit"],
    ["_comparison"],
    ["_compare"],
    ["__init__"],
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    """Yield all that a file imports, inside functions and for typing too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted({p.relative_to(CORE).parts[0].removesuffix(".py") for p in CORE.rglob("*.py")})
)
def test_imports_point_down(part):
    files = [*CORE.glob(f"{part}.py"), *CORE.glob(f"{part}/**/*.py")]
    for path in files:
        for library, *rest in (name.split(".") for name in imports(path)):
            assert library not in ("jax", "torch"), path
            if library == "cgof" and rest and rest[0] != part:
                assert HEIGHT[rest[0]] < HEIGHT[part], f"{path} imports {rest[0]}"


def test_there_is_no_import_circle():
    paths = {
        ".".join(path.relative_to(CORE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in CORE.rglob("*.py")
    }
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)}
        for module, path in paths.items()
    }
    assert "cgof._gauss_newton" in graph["cgof.estimators"]
    TopologicalSorter(graph).prepare()


def test_a_numpy_test_imports_no_optional_library(xp):
    program = (
        "import sys, numpy, cgof;"
        "cgof.composite_test(numpy.arange(30.0), cgof.models.Normal(), n_resamples=19);"
        "print(sorted({'jax', 'torch', 'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert output.stdout.strip() == "[]", output.stderr
