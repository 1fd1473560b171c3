"""Imports in the core point one way, and a plain import is light."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cgof

CORE = Path(cgof.__file__).parent
LAYERS = [
    ["_arrays", "reference"],
    ["kernels", "_execution"],
    ["_discrepancies", "_data", "_mcmc"],
    ["bootstraps"],
    ["models"],
    ["estimators", "_results"],
    ["_fitting"],
    ["_engine"],
    ["_problems"],
    ["_processes"],
    ["_transforms"],
    ["_views"],
    ["_nulls"],
    ["_reports"],
    ["_diagnosis"],
    ["_recipes", "_comparison", "_relative"],
    ["_screening"],
    ["_api"],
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
            assert not (part == "_arrays" and library.startswith("cgof_")), path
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
    assert "cgof._arrays.gauss_newton" in graph["cgof.estimators"]
    TopologicalSorter(graph).prepare()


def test_a_numpy_test_imports_no_optional_library(xp):
    program = (
        "import sys, numpy, cgof;"
        "cgof.composite_test(numpy.arange(30.0), cgof.models.Normal(), n_resamples=19);"
        "print(sorted({'jax', 'torch', 'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert output.stdout.strip() == "[]", output.stderr


def nodes(*folders):
    for folder in folders:
        for path in folder.rglob("*.py"):
            yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def test_a_models_private_attributes_stay_in_models():
    private = {
        node.attr if isinstance(node, ast.Attribute) else node.name
        for _, node in nodes(CORE / "models")
        if isinstance(node, ast.Attribute | ast.FunctionDef)
    }
    reads = [
        f"{path.name}: {ast.unparse(node)}"
        for path, node in nodes(CORE)
        if CORE / "models" not in path.parents
        and isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and node.attr in private
        and re.search("(model|family|regression|traits)$", ast.unparse(node.value))
    ]
    assert "_support" in private
    assert len(reads) <= 15, reads


def test_models_and_families_have_types():
    untyped = [
        path.name
        for path in CORE.rglob("*.py")
        for _ in re.findall(r"\b(?:model|family): Any\b", path.read_text("utf-8"))
    ]
    assert len(untyped) <= 30, untyped


def test_results_see_a_fit_only_through_its_protocol():
    protocols = {
        node.name
        for path, node in nodes(CORE / "_results")
        if path.name in ("fit.py", "report.py") and isinstance(node, ast.FunctionDef)
    }
    reads = [node for _, node in nodes(CORE / "_results") if isinstance(node, ast.Attribute)]
    asked = {node.attr for node in reads if ast.unparse(node.value).endswith("fitted")}
    assert "cdf" in asked
    assert asked <= protocols
    assert "problem" not in {node.attr for node in reads}


def test_no_class_name_is_used_twice():
    folders = CORE, CORE.parent / "backends"
    names = Counter(node.name for _, node in nodes(*folders) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_one_driver_resamples_for_every_recipe():
    callers = {
        path.relative_to(CORE).as_posix()
        for path, node in nodes(CORE)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "run_blocks"
    }
    assert callers == {"_engine/driver.py"}


def test_estimators_are_pure():
    names = {name for path in (CORE / "estimators").rglob("*.py") for name in imports(path)}
    assert [name for name in names if name.startswith("cgof._execution")] == []


@pytest.mark.parametrize(
    ("flags", "owners", "most"),
    [
        (r"\b(by_row|atoms|moving_ends)\b", ("models", "_data"), 15),
        (r"\.compiles\b", ("_arrays", "_execution"), 6),
    ],
)
def test_flags_stay_near_their_owners(flags, owners, most):
    readers = [
        path
        for path in CORE.rglob("*.py")
        if path.relative_to(CORE).parts[0] not in owners
        and re.search(flags, path.read_text("utf-8"))
    ]
    assert 0 < len(readers) <= most, readers


def test_no_code_branches_on_words_that_users_see():
    shown = re.compile(
        r"\b(fitted|result|model|family|view|finding|component|statistic|distance|then|diagnosis)"
        r"\.(name|model|estimator|advice|departure|gist|warnings)$|\.words$"
    )
    branches = []
    for path, node in nodes(CORE):
        if isinstance(node, ast.Compare):
            operands = [node.left, *node.comparators]
            has_words = any(isinstance(getattr(each, "value", 0), str) for each in operands)
            searches = isinstance(node.ops[0], ast.In | ast.NotIn)
            operands = operands if has_words or searches else []
        elif isinstance(node, ast.Call) and re.search(r"swith$|^re\.", ast.unparse(node.func)):
            operands = [node.func.value, *node.args]
        else:
            continue
        if any(shown.search(ast.unparse(each)) for each in operands):
            branches.append(f"{path.name}: {ast.unparse(node)}")
    assert branches == []
