"""A new backend is one package with an entry point, and no change to the core."""

import os
import subprocess
import sys

import pytest

BACKEND = """
from cgof_numpy import StandardBackend

class Counting(StandardBackend):
    calls = 0

    def jit(self, function):
        self.calls += 1
        return function

backend = Counting()
"""

PROGRAM = """
import array_api_strict, cgof, cgof_fourth, numpy

data = numpy.random.default_rng(0).normal(size=30)
expected = cgof.ksd_test(data, cgof.models.Normal(), n_resamples=39, rng=0)
assert isinstance(cgof_fourth.backend, cgof.Backend) and not cgof_fourth.backend.calls
found = cgof.ksd_test(array_api_strict.asarray(data), cgof.models.Normal(), n_resamples=39, rng=0)
assert cgof_fourth.backend.calls and found.pvalue == expected.pvalue
"""


@pytest.mark.library("strict")
def test_an_entry_point_is_all_that_a_backend_needs(tmp_path):
    (tmp_path / "cgof_fourth.py").write_text(BACKEND)
    (info := tmp_path / "cgof_fourth-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: cgof-fourth\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[cgof.backends]\narray_api_strict = cgof_fourth:backend"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    ran = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
