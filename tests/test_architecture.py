"""Imports in the core point one way, and a plain import is light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import cgof

CORE = Path(cgof.__file__).parent
LAYERS = [
    ["_arrays"],
    ["_backend", "_linear", "_minimum_distance"],
    ["kernels"],
    ["_discrepancies", "models"],
    ["_gauss_newton"],
    ["estimators"],
    ["bootstraps"],
    ["_data", "_execution"],
    ["_measures"],
    ["_fitting"],
    ["_results"],
    ["_shell"],
    ["_paper_tests", "_front_door", "_bound_test", "_fit"],
    ["__init__"],
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    """Yield the modules that a file imports at run time."""
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [n for n in tree.body if "TYPE_CHECKING" not in ast.dump(getattr(n, "test", n))]
    for node in ast.walk(tree):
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


def test_a_numpy_test_imports_no_optional_library(xp):
    program = (
        "import sys, numpy, cgof;"
        "cgof.composite_test(numpy.arange(30.0), cgof.models.Normal(), n_resamples=19);"
        "print(sorted({'jax', 'torch', 'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert output.stdout.strip() == "[]", output.stderr
