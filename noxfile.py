"""Every check of the project. `nox` runs what CI runs, and `nox --list` shows the rest.

CGOF_BACKEND picks one backend for the tests. CGOF_DEVICE=cuda runs JAX and PyTorch on a GPU.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nox

nox.options.default_venv_backend = "venv"
nox.options.reuse_existing_virtualenvs = True
nox.options.sessions = ["checks"]

ROOT = Path(__file__).parent
PROJECT = nox.project.load_toml("pyproject.toml")["project"]
DEVICE = os.environ.get("CGOF_DEVICE")

RELEASE = "6d1afac"
PYTEST = ["pytest", "pytest-xdist", "hypothesis"]
PEERS = ["arch", "pingouin", "scikit-learn", "statsmodels"]
SPHINX = ["myst-parser", "numpydoc", "pydata-sphinx-theme", "sphinx-copybutton", "sphinx-design"]
TORCH = "torch==2.13.0"
LIBRARIES = {
    "numpy": [*PEERS, "matplotlib", "polars", "pyarrow", "dask[distributed]", "psutil"],
    "strict": ["array-api-strict"],
    "jax": ["jax[cuda12]" if DEVICE else "jax", "optax", "numpyro", "blackjax", "equinox", "flax"],
    "torch": [
        TORCH,
        "zuko",
        "matplotlib",
        "jax",
    ],  # a test checks that a Torch model leaves JAX alone
}
IN_SINGLE_PRECISION = [
    "tests/api/test_ksd_and_mmd_tests.py",
    "tests/api/test_mmd_bound_test.py",
    "tests/discrepancies/test_stein_and_mmd.py",
    "tests/estimators/test_estimators.py",
    "tests/results/test_record.py",
    "tests/test_bootstraps.py",
]
BACKENDS = [os.environ["CGOF_BACKEND"]] if "CGOF_BACKEND" in os.environ else list(LIBRARIES)


def install(session, *packages):
    session.install("--quiet", "--no-compile", *packages, "--editable", ".[examples]")


def run_suite(session, backend, *arguments, device=None):
    # The suite takes the cores by running tests side by side.
    env = {"CGOF_BACKEND": backend, "CGOF_DEVICE": device or "", "OMP_NUM_THREADS": "1"}
    env["PYTHONDONTWRITEBYTECODE"] = ""  # or else each worker compiles the libraries again
    env["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # the tests are small, and compiling is their cost
    env["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false"  # likewise
    session.run("pytest", "-q", "--numprocesses=auto", "--maxprocesses=4", *arguments, env=env)


@nox.session(venv_backend="none")
def checks(session):
    """Run the tests, lint, docs, package and minimum, two at a time: installing takes one core."""

    def passes(name):
        command = [sys.executable, "-m", "nox", "--session", name, "--", *session.posargs]
        run = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        print(run.stdout, flush=True)
        return run.returncode == 0

    # The longest goes first, and those that can use every core go last.
    suites = [f"tests({name})" for name in sorted(BACKENDS)]
    names = [*suites[:1], "lint", "docs", "package", "minimum", *suites[:0:-1]]
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(passes, names))
    if failed := [name for name, passed in zip(names, outcomes, strict=True) if not passed]:
        session.error(f"Failed: {', '.join(failed)}")


@nox.session
@nox.parametrize("backend", [nox.param(backend, id=backend) for backend in BACKENDS])
def tests(session, backend):
    """Run the suite on one backend, in float64 and float32."""
    install(session, *PYTEST, *LIBRARIES[backend])
    if backend == "strict":
        # The second device catches all that the default one does, and stray host arrays too.
        run_suite(session, backend, "tests/api/test_ksd_and_mmd_tests.py", device="CPU_DEVICE")
        run_suite(session, backend, *IN_SINGLE_PRECISION, device="no_float64")
    device = {"numpy": None, "strict": "device1"}.get(backend, DEVICE)
    run_suite(session, backend, *session.posargs, device=device)


@nox.session
def lint(session):
    """Run ruff on all code, and mypy on the source."""
    session.install("--quiet", "ruff~=0.17.8", "mypy~=2.5.0", "--editable", ".")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")


@nox.session
def docs(session):
    """Build the manual into docs/_build; a warning is an error."""
    session.install("--quiet", *SPHINX, "--editable", ".")
    shutil.rmtree(ROOT / "docs" / "generated", ignore_errors=True)  # it may hold former names
    session.run("sphinx-build", "-q", "-W", "--keep-going", "docs", "docs/_build")


@nox.session(reuse_venv=False)
def package(session):
    """Install the wheel, and then from git, with no extras, and use each outside the checkout."""
    session.install("--quiet", "build")
    with tempfile.TemporaryDirectory() as folder:
        session.run("python", "-m", "build", "--outdir", folder, silent=True)
        script = shutil.copy(ROOT / "tests" / "plain_install.py", folder)
        sources = [str(next(Path(folder).glob("*.whl")))]
        if (ROOT / ".git").exists():
            sources.append(f"git+{ROOT.resolve().as_uri()}")
        for source in sources:
            session.install("--quiet", "--no-compile", source)
            with session.chdir(folder):
                session.run("python", script, str(ROOT / "docs" / "first-test.md"))
            session.run("pip", "uninstall", "--quiet", "--yes", "cgof")


@nox.session
def minimum(session):
    """Test with each requirement at its lower bound. PyTorch's is that of `tests(torch)`."""
    extras = PROJECT["optional-dependencies"]
    requirements = PROJECT["dependencies"] + extras["jax"] + extras["plot"] + extras["examples"]
    install(session, *PYTEST, *(each.replace(">=", "==") for each in requirements))
    run_suite(
        session,
        "numpy",
        "tests/api/test_composite_test.py",
        "tests/models",
        "tests/results/test_plots.py",
    )
    run_suite(session, "jax", "tests/test_bootstraps.py", "tests/execution/test_isolation.py")


@nox.session
def calibration(session):
    """Measure level and power in thousands of seeded runs."""
    install(session, "pytest", *PEERS, "checkmodel", "matplotlib", "jax", TORCH, "zuko")
    session.run("pytest", "-s", *(session.posargs or ["tests/calibration"]))


@nox.session
def benchmark(session):
    """Measure time and memory on each backend, beside SciPy and the last release."""
    install(session, "fitter", "statsmodels", "jax", "numpyro", TORCH, "zuko")
    with tempfile.TemporaryDirectory() as folder:
        release = f"git+{ROOT.resolve().as_uri()}@{RELEASE}"
        session.install("--quiet", "--no-deps", "--target", folder, release)
        session.run("python", "tests/benchmarks", *session.posargs, env={"CGOF_RELEASE": folder})


@nox.session
def paper(session):
    """Redraw the paper's figures: all, or those named after `--`."""
    install(session, "matplotlib", *PEERS)
    session.run("python", "docs/paper/run.py", *session.posargs)
