"""Programs are written against these names and signatures, so they may only grow."""

import dataclasses
import inspect
from pathlib import Path

import cgof

PINNED = Path(__file__).with_name("public_interface.txt")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return str(inspect.Signature(bare))


def describe(path, item):
    if inspect.ismodule(item):
        for name in sorted(item.__all__):
            yield from describe(f"{path}.{name}", getattr(item, name))
        return
    yield path + ("" if item is cgof.Backend else signature(item))
    if inspect.isclass(item):
        for name, member in inspect.getmembers(item, inspect.isfunction):
            if not name.startswith("_"):
                yield f"{path}.{name}{signature(member)}"


def test_names_and_signatures():
    assert list(describe("cgof", cgof)) == PINNED.read_text("utf-8").splitlines()


def test_records_that_are_returned_but_not_exported():
    data = [0.3, -1.2, 0.8, 2.1, -0.4, 0.1, 1.3, -0.9]
    fit = cgof.fit(data, cgof.models.Normal())
    component = cgof.composite_test(data, cgof.models.Normal(), n_resamples=19).components[0]
    names = [[field.name for field in dataclasses.fields(record)] for record in (fit, component)]
    assert names == [
        ["params", "discrepancy", "converged", "ridge", "n_omitted"],
        ["name", "kernel", "weight", "statistic", "pvalue"],
    ]
