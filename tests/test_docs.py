"""Every Python block of the README and the manual runs, and so does every docstring's example.

The blocks of a page share their names and run in order. One that imports JAX or PyTorch stands
alone, and runs with that backend.

A `text` block straight after a Python block is what that prints, but for spacing. In it, `...`
stands for anything. CGOF_REWRITE=1 puts the real output in place of one that differs, or is empty.
"""

import doctest
import os
import re
from pathlib import Path

import pytest

import cgof

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = cgof, cgof.kernels, cgof.models, cgof.estimators, cgof.bootstraps, cgof.reference
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```(?:\s+```text\n(?P<shown>.*?)```)?", re.DOTALL)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def library_of(block):
    found = re.search(r"^import (jax|torch)", block, re.MULTILINE)
    return found[1] if found else "numpy"


def scripts():
    for page in PAGES:
        examples = list(EXAMPLE.finditer(page.read_text("utf-8")))
        if shared := [each for each in examples if library_of(each["code"]) == "numpy"]:
            yield pytest.param(page, shared, id=page.stem)
        for index, example in enumerate(examples):
            if (library := library_of(example["code"])) != "numpy":
                marks = pytest.mark.library(library)
                yield pytest.param(page, [example], id=f"{page.stem}-{index}", marks=marks)


def is_shown(printed, shown):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


@pytest.mark.filterwarnings("ignore:.*The rows seem to depend")
@pytest.mark.parametrize(("page", "script"), list(scripts()))
def test_blocks_run_and_print_what_is_shown(page, script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "__main__"}
    for example in script:
        exec(example["code"], names)
        printed = capsys.readouterr().out
        if example["shown"] is None or is_shown(printed, example["shown"]):
            continue
        if not os.environ.get("CGOF_REWRITE"):
            pytest.fail(f"{page.name} shows\n{example['shown']}but its code prints\n{printed}")
        true = f"```python\n{example['code']}```\n\n```text\n{printed}```"
        page.write_text(page.read_text("utf-8").replace(example[0], true), "utf-8")


def test_ci_runs_the_readme_command():
    command = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert any(command in block.splitlines() for block in blocks(PAGES[0], "sh"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_name_what_exists(page):
    text = page.read_text("utf-8")
    sessions = re.findall(r"^def (\w+)\(session", (ROOT / "noxfile.py").read_text(), re.MULTILINE)
    assert set(re.findall(r"nox -s \"?(\w+)", text)) <= set(sessions)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    tables = blocks(ROOT / "docs" / "api.md", "{eval-rst}")
    listed = {
        (re.search(r"currentmodule:: (\S+)", table)[1], name)
        for table in tables
        for name in re.findall(r"^   (\w+)$", table, re.MULTILINE)
    }
    assert listed == {
        (module.__name__, name)
        for module in MODULES
        for name in module.__all__
        if callable(getattr(module, name))
    }


def test_nothing_installs_cgof_from_an_index():
    files = [*PAGES, *(ROOT / "docs").glob("*/*.py"), *(ROOT / "cgof").rglob("*.py")]
    by_name = re.compile(r"""pip install ["']?cgof""")
    assert [file for file in files if by_name.search(file.read_text("utf-8"))] == []


def test_docstring_examples():
    runner = doctest.DocTestRunner()
    for module in MODULES:
        for name in module.__all__:
            if not callable(item := getattr(module, name)):
                continue
            for example in doctest.DocTestFinder().find(item, name, globs={name: item}):
                runner.run(example)
    assert runner.tries > 10
    assert runner.failures == 0
