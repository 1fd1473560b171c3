"""One member of a user's family, apart from any data: its draws and its density."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._arguments import describe
from cgof.models._coordinates import Coordinates
from cgof.models._user.dialect import Dialect, dialects
from cgof.models._user.grid import Grid
from cgof.models._user.line import Line
from cgof.models._user.parameters import Parameters
from cgof.models._user.part import Part, probe, require_finite, widths_accepted
from cgof.models._user.simulators import BlackBox, draw_noise, in_support
from cgof.models._user.trials import standard_points

if TYPE_CHECKING:
    from cgof.models._model import Model

_REMEDY = "Check the parameters."


def draw(model: "Model", params: Params, rng: np.random.Generator, n: int) -> HostArray:
    if model._sample is not None:
        box = BlackBox(model._sample, Parameters(Coordinates({}), params), model.fixed, None)
        draws = box.first_draw(params, int(rng.integers(2**53)), n, np.zeros(0))
        require_finite(draws, box.subject(params), _REMEDY)
    elif model.simulate is not None and model.noise is not None:
        noise = draw_noise(model.noise, rng, n)
        part = Part("simulate", model.simulate, None)
        part = probe(part, params, noise, _dialects(), points=False)
        draws = part.checked(params, noise, _REMEDY)
    else:
        line = _line(model, params, dimension_known=False)
        return line.quantiles(line.grid(params, np.zeros(0)), rng.random(n))[:, None]
    return in_support(draws[None], model._support, model.discrete, params)[0]


def density(model: "Model", params: Params, x: HostArray) -> HostArray:
    if model.log_density is None and model.score is None:
        raise ValueError(
            f"{model.name} is a simulator, which has no density. Give it a log_density, or draw "
            "a histogram of its sample."
        )
    if x.shape[1] > 1 and not model.normalized:
        raise ValueError(
            f"The density of {model.name} can be normalised in one dimension only, but x has "
            f"{x.shape[1]} columns. Give a log_density with its constant, and normalized=True."
        )
    support = model._support
    inside = support.contains(x).all(axis=1)
    if model.discrete:
        inside &= (x == np.round(x)).all(axis=1)
    values = np.where(np.isnan(x).any(axis=1), np.nan, 0.0)
    if not inside.any():
        return values
    points = x[inside] if model.discrete else support.clip(x[inside])
    if x.shape[1] > 1:
        assert model.log_density is not None
        part = probe(Part("log_density", model.log_density, 1), params, points, _dialects())
        logs = part(params, points)[:, 0]
    else:
        logs = _logs_on_line(model, params, points[:, 0])
    if np.isnan(logs).any():
        raise ValueError(
            f"The model's density, at {describe(params)}, is NaN at x = "
            f"{points[np.isnan(logs)][0]}. Check the parameters, and give support= if the "
            "observations are bounded."
        )
    with np.errstate(over="ignore"):
        values[inside] = np.exp(logs)
    return values


def _logs_on_line(model: "Model", params: Params, x: HostArray) -> HostArray:
    line = _line(model, params, dimension_known=True)
    if model.normalized:
        return line.evaluate(params, x)
    z = line.to_line(x)
    nodes = np.union1d(line.grid(params, x[:: 1 + len(x) // 1000]).nodes, z)
    # One evaluation, so that the points and the integral share the unknown constant.
    logs = line.logs(params, nodes)
    total = Grid.through(nodes, logs, model.discrete).log_total()
    jacobian = 0.0 if model.discrete else line.support.log_jacobian(z)
    return np.asarray(logs[np.searchsorted(nodes, z)] - total - jacobian)


def _line(model: "Model", params: Params, *, dimension_known: bool) -> Line:
    """Take the model as one-dimensional, unless its function reads several columns."""
    name = "score" if model.log_density is None else "log_density"
    refusal = (
        f"{model.name} seems to have several dimensions, where a density alone can be neither "
        "sampled nor normalised. Give it sample=, or write it for x of shape (n,)."
    )
    if model._support.low.size > 1:
        raise ValueError(refusal)
    x = standard_points(model._support, model.discrete, 1)
    try:
        part = probe(Part(name, getattr(model, name), 1, one_axis=True), params, x, _dialects())
    except ValueError as error:
        raise ValueError(f"{refusal} With one column: {error}") from error
    if not part.one_axis:
        widths = sum(widths_accepted(part, params, x).values())
        if widths == 1 or (widths and not dimension_known):
            raise ValueError(refusal)
    return Line(part, model._support, model.discrete)


def _dialects() -> Iterator[Dialect]:
    return dialects(np.zeros(0))
