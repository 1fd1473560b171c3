"""A fixed density of which nothing is known but how to evaluate it and to draw from it."""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray
from cgof.models._model import Model


@np.errstate(all="ignore")
def of_methods(
    log_density: Callable[[HostArray], HostArray],
    draw: Callable[[np.random.Generator, int], HostArray],
    name: str,
) -> Model:
    """Its support ends at 0, or at 1, if its draws do and its density is undefined beyond."""

    def is_undefined(x: HostArray) -> bool:
        try:
            return bool(np.isnan(log_density(x)).all())
        except ValueError:
            return True

    x = draw(np.random.default_rng(0), 100)
    low = 0 if x.min() >= 0 and is_undefined(-x) else None
    high = 1 if x.max() <= 1 and is_undefined(2 - x) else None
    return Model(
        init={},
        support=(low, high),
        log_density=lambda _, x: log_density(x),
        sample=lambda _, rng, n: draw(rng, n),
        name=name,
    )
