"""Check, at one member, that the parts of a model describe the same distribution.

Each comparison with draws is a set of terms whose means are zero if the parts agree.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from cgof._arrays import HostArray, Params
from cgof._arrays.backend import to_host
from cgof._arrays.summaries import robust_spread
from cgof._execution.device import Device
from cgof.models._arguments import describe
from cgof.models._derived import TAILS, inside_support, integrates_for_tails, is_by_quadrature
from cgof.models._parts import evaluate, visible
from cgof.models._prepare import trials
from cgof.models._prepare.batching import Looped
from cgof.models._prepare.calls import SINGLE
from cgof.models._prepare.functions import trial_rows
from cgof.models._record import ModelRecord
from cgof.models._sampling import Sampler, resolved_grid

_SETS, _MORE_SETS = 32, 256
"""Separate calls of the sampler, whose means are independent even if rows within one are not.

A first look takes the few. Only if that leaves a doubt are the many drawn, and they alone decide.
"""
_ERRORS, _SPARE_TERMS = 7.0, 10.0
"""A mean counts beyond this many standard errors, plus what so many stray terms of size 1 add.

A normal mean exceeds 7 with chance 3e-12, which leaves room for thousands, and for skew terms.
"""
_SHIFT = 0.05
"""The change in a log normalising constant that counts; the grid's own error is below 1e-3."""


@np.errstate(all="ignore")
def check_member(model: ModelRecord, device: Device, params: Params, x: HostArray) -> None:
    """Raise if a prepared model's parts disagree at `params`, enough to mislead a test of `x`."""
    if model._wrapped is not None:
        return check_member(model._wrapped, device, params, model._data_for_wrapped(x))
    users = {name: part.call for name, part in vars(model).items() if isinstance(part, Looped)}
    if model._by_row or not (users if model._in_doubt is None else model._in_doubt):
        return None
    shown, (n, d) = visible(params), x.shape
    rows = inside_support(model, trial_rows(x))
    for name in users.keys() & {"log_density", "score"}:
        trials.check_rows_alone(users[name], shown, rows)
    if {"log_density", "score"} <= users.keys() and model._support.kind == "box":
        trials.check_score(users["log_density"], users["score"], shown, rows, model)

    own_sampler = model._draw or (model.simulate and not is_by_quadrature(model.simulate))
    own_cdf = not integrates_for_tails(model)
    checks = {}
    if d == 1 and model.log_cdf and (own_cdf or (own_sampler and not model.log_density)):
        checks["CDF" if own_cdf else "score"] = _against_cdf
    if own_sampler and model.log_density and model._support.kind != "sphere":
        checks["log_density"] = _against_density
    elif own_sampler and model.score and d > 1:
        checks["score"] = _against_score
    if not checks or not (own_sampler or users):
        return None

    # The first look has about ten times the data's rows, to see what the test could.
    size = min(int(np.clip(n // 3, 64, 1024)), max(16, 2**15 // d))
    sampler = Sampler.of(model, params, device.like, device.call)
    rng = np.random.default_rng(0)

    def draw(count: int) -> list[HostArray]:
        return list(to_host(sampler([(rng, count)], size)).astype(float))

    def values_of(name: str, points: HostArray) -> Any:
        return device.fetch(evaluate, model, name, params, points)

    pilot, *sets = draw(1 + _SETS)
    for part, check in checks.items():
        terms = partial(check, model, values_of, pilot)
        with suppress(IndexError):  # A table of probabilities may end where the draws do.
            if _is_doubtful(terms(sets), size) and _is_not_zero(terms(draw(_MORE_SETS)), size):
                source = "sample" if model._sample or model._draw else "simulate"
                raise _disagreement(model, source if own_sampler else "density", part, shown)
    return None


def _is_doubtful(terms: Iterator[HostArray], size: int) -> bool:
    """The largest of k standard normals is about √(2 log k), and seldom 1 more."""
    means, errors = _means_and_errors(terms, size)
    return bool(np.any(abs(means) > (np.sqrt(2 * np.log(len(means))) + 1) * errors))


def _is_not_zero(terms: Iterator[HostArray], size: int) -> bool:
    means, errors = _means_and_errors(terms, size)
    return bool(np.any(abs(means) > _ERRORS * errors + _SPARE_TERMS / (_MORE_SETS * size)))


def _means_and_errors(terms: Iterator[HostArray], size: int) -> tuple[HostArray, HostArray]:
    """Each set gives `(size, k)` terms. One that is not finite counts as zero."""
    finite = (np.nan_to_num(each, posinf=0, neginf=0) for each in terms)
    means, within = np.stack([(each.mean(axis=0), each.var(axis=0)) for each in finite], axis=1)
    variances = np.maximum(means.var(axis=0, ddof=1), within.mean(axis=0) / size)
    return means.mean(axis=0), np.sqrt(variances / len(means))


def _against_cdf(
    model: ModelRecord, values_of: Any, pilot: HostArray, sets: list[HostArray]
) -> Iterator[HostArray]:
    """Yield 1{x ≤ q} − F(q) at some points q, with F from `log_cdf` and from `log_sf`."""
    points = np.quantile(pilot, np.linspace(0, 1, 17), method="nearest")
    # Floats can crowd draws onto one value, as a pole at the end of a support does.
    apart = model.discrete or np.sum(np.concat(sets) == points, axis=0) <= 3
    below, above = (np.exp(values_of(name, points[:, None])) for name in TAILS)
    return (np.hstack([((x <= points) - cdf) * apart for cdf in (below, 1 - above)]) for x in sets)


def _against_density(
    model: ModelRecord, values_of: Any, pilot: HostArray, sets: list[HostArray]
) -> Iterator[HostArray]:
    """Yield the flow a(x, y)·(f(y) − f(x)) of one step of a Markov chain, for bounded f.

    With a symmetric proposal y, and a = p(y) / (p(x) + p(y)) (Barker 1965), the chain leaves p as
    it is. That needs no constant, and no smoothness. A step is the difference of two pilot draws
    (ter Braak 2006), which keeps to their scale, to whole numbers and to a fixed total.
    """
    rng, (size, d), support = np.random.default_rng(1), pilot.shape, model._support
    centre, spread = _centre_and_spread(pilot)
    # Beside an end, a sampler's floats crowd together.
    low, high = support.inner_ends(SINGLE, steps=1000)
    has_total = np.ptp(pilot.sum(axis=1)) < 1e-4 * np.ptp(pilot)

    def features(x: HostArray) -> HostArray:
        u = np.tanh((x - centre) / spread)
        columns = [u, u**2, u * np.roll(u, 1, axis=1), u * u.mean(axis=1, keepdims=True)]
        return np.hstack([*columns, *(each.mean(axis=1, keepdims=True) for each in columns)])

    def is_ordinary(x: HostArray) -> Any:
        inner = support.contains(x) & (model.discrete | ((x > low) & (x < high)))
        return inner.all(axis=1) & ~np.isin(x, model._atoms).any(axis=1)

    for x in sets:
        steps = np.subtract(*pilot[rng.integers(size, size=(2, size))])
        # In many columns a whole step is seldom taken, so half of them move one column.
        alone = (rng.random((size, 1)) < 0.5) & ~has_total
        one_column = np.arange(d) == rng.integers(d, size=(size, 1))
        steps = steps * np.where(alone, one_column, 1 if model.discrete else d**-0.5)
        usable = is_ordinary(x)
        ends = [np.where((usable & is_ordinary(y))[:, None], y, x) for y in (x + steps, x - steps)]
        here, *there = np.split(values_of("log_density", np.concat([x, *ends])), 3)
        flows = 0.0
        for y, logs in zip(ends, there, strict=True):
            changes = np.column_stack([features(y) - features(x), np.tanh(logs - here)])
            flows += np.nan_to_num(expit(logs - here)[:, None] * changes) / 2
        # A function that refuses a point gives NaN for all.
        impossible = usable & ~(here > -np.inf) & np.isfinite(here).any()
        yield np.column_stack([flows * usable[:, None], impossible])


def _against_score(
    model: ModelRecord, values_of: Any, pilot: HostArray, sets: list[HostArray]
) -> Iterator[HostArray]:
    """Yield Stein's terms f·s + ∂f in each column, for f of that column and of the one before."""
    support = model._support
    centre, spread = _centre_and_spread(support.to_real_line(support.clip(pilot)))
    for x in map(support.clip, sets):
        u = np.tanh((support.to_real_line(x) - centre) / spread)
        scores = spread * support.score_on_real_line(x, values_of("score", x))
        slopes = 1 - u**2
        slopes = slopes * (1 - x**2) if support.kind == "sphere" else slopes
        across = np.roll(u, 1, axis=1) * (support.kind == "box")
        yield np.hstack([scores, u * scores + slopes, across * scores])


def _centre_and_spread(x: HostArray) -> tuple[HostArray, HostArray]:
    centre = np.median(x, axis=0)
    return centre, 2 * robust_spread(x - centre, -2)


def _disagreement(model: ModelRecord, source: str, part: str, params: Params) -> ValueError:
    place = f" at {describe(params):.200}" if params else ""
    remedy = (
        "If it is bounded, or is a subclass that overrides only some methods, write it as a "
        "cgof.Model with support= and parts that agree."
        if model._owns_support
        else "Check that they read the parameters alike, such as a rate and a scale, and give "
        "support= if the draws are bounded."
    )
    return ValueError(
        f"The {source} and the {part} of {model.name} disagree{place}: draws from the first do not "
        f"follow the second, so a test would be of neither. {remedy}"
    )


@np.errstate(all="ignore")
def check_constant(model: ModelRecord, device: Device, members: list[Params]) -> None:
    """Raise if a density of one variable that claims its constant lacks a part that varies."""
    is_users = isinstance(model.log_density, Looped) and not model._owns_support
    if not (is_users and model.normalized and model.log_cdf) or model._by_row or model._is_member():
        return
    totals = []
    for params in members:
        with suppress(ValueError):  # It has no integral, which is reported where that matters.
            grid = resolved_grid(model, params, device.call)
            totals.append(float(to_host(grid.log_total(model.discrete))))
    if len(totals) == 2 and abs(totals[0] - totals[1]) > _SHIFT:
        found = " and ".join(
            f"{np.exp(total):.3g} at {describe(visible(params)):.200}"
            for total, params in zip(totals, members, strict=True)
        )
        raise ValueError(
            f"{model.name} has normalized=True, but its density integrates to {found}. Add the "
            "missing terms to log_density, check support=, or leave normalized out."
        )
