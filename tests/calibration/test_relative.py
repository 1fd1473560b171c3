"""The level and power of `relative_test`."""

from scipy import stats

import cgof
from cgof.models import Binomial, Normal

from .runs import measure, show


def normal(*shapes, shifts=(0, 0, 0), scales=(1, 1, 1)):
    given = list(zip(shapes * (3 // len(shapes)), shifts, scales, strict=True))
    return lambda rng: [rng.normal(shift, scale, shape) for shape, shift, scale in given]


def models(draw, *both):
    return lambda rng: (draw(rng), *both)


SCALES = Normal(0, 2), Normal(0, 0.62177)  # Each is as far from the standard normal.
TIES = {
    "Likelihood: means of ±1, n = 100": models(
        lambda rng: rng.normal(size=100), Normal(1, 1), Normal(-1, 1)
    ),
    "Likelihood: too wide and too narrow, n = 20": models(lambda rng: rng.normal(size=20), *SCALES),
    "Likelihood: the same, n = 500": models(lambda rng: rng.normal(size=500), *SCALES),
    "Likelihood: events of 1%, n = 300": models(
        lambda rng: rng.random(300) < 0.01, Binomial(1, 0.005), Binomial(1, 0.017527)
    ),
    "MMD: both right, 1 column": normal(100),
    "MMD: both right, 30 columns": normal((100, 30)),
    "MMD: both right; 300, 20 and 300 rows": normal((300, 3), (20, 3), (300, 3)),
    "MMD: means of ±0.5": normal(100, shifts=(0, 0.5, -0.5)),
    "MMD: each off by 4 in its own column": normal((100, 2), shifts=(0, [4, 0], [0, 4])),
    "MMD: each too wide in its own column": normal((100, 2), scales=(1, [3, 1], [1, 3])),
}
DIFFERENCES = {
    "Likelihood: t(4) data; normal or t(4), n = 200": models(
        lambda rng: rng.standard_t(4, 200), Normal(0, 1.41), stats.t(4)
    ),
    "MMD: off by 1 or 0.6": normal(100, shifts=(0, 1, 0.6)),
    "MMD: 1.2 times too wide or right, 30 columns": normal((100, 30), scales=(1, 1.2, 1)),
}


def cells(cases, runs):
    return [
        measure(name, draw, lambda given, rng: cgof.relative_test(*given, rng=rng).pvalue, runs)
        for name, draw in cases.items()
    ]


def test_level_and_power():
    ties, differences = cells(TIES, 1000), cells(DIFFERENCES, 300)
    show("relative_test", ["Case", "Rejected"], [(cell.name, cell) for cell in ties + differences])
    assert not any(cell.errors for cell in ties + differences)
    assert max(cell.rejections for cell in ties) <= stats.binom.ppf(0.999, 1000, 0.05)
    assert min(cell.rate for cell in differences) > 0.35
