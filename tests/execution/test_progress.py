import io
import sys
import threading
import time
from types import SimpleNamespace

import pytest

import cgof
from cgof._execution import progress
from cgof._execution.progress import check_progress, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


def work(setting):
    with progress_bar(10, setting) as advance:
        advance(3)
        time.sleep(0.12)  # tqdm redraws at most ten times a second.
        advance(7)


@pytest.mark.parametrize("value", ["yes", None, 1, 0.0, [True]])
def test_other_settings_are_refused(value):
    with pytest.raises(ValueError, match='"auto", True or False'):
        check_progress(value)


@pytest.mark.parametrize(
    ("setting", "stream", "delay", "shown"),
    [
        (True, io.StringIO, 60, True),
        (False, Terminal, 0.01, False),
        ("auto", Terminal, 0.01, True),
        ("auto", Terminal, 60, False),
        ("auto", io.StringIO, 0.01, False),
    ],
)
def test_when_the_bar_shows(monkeypatch, setting, stream, delay, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    threads = set(threading.enumerate())
    check_progress(setting)
    work(setting)
    assert "10/10" in sys.stderr.getvalue() if shown else sys.stderr.getvalue() == ""
    assert set(threading.enumerate()) <= threads


def test_a_notebook_shows_the_bar(monkeypatch, capsys):
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(progress, "DELAY", 0.01)
    work("auto")
    assert "10/10" in capsys.readouterr().out


def test_the_bar_shows_while_the_data_is_still_being_fitted(monkeypatch, rng):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "DELAY", 0.01)

    def slow(data):
        time.sleep(0.12)
        return {"loc": data.mean(), "scale": data.std()}

    cgof.ksd_test(rng.normal(size=80), cgof.models.Normal(), estimator=slow, bootstrap="corrected")
    assert " 0/999" in sys.stderr.getvalue()
