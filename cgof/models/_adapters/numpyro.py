"""Models from the families of `numpyro.distributions`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cgof._arrays import Array
from cgof.models._adapters.distributions import DistributionModel, check_family
from cgof.models._model import Model


def from_numpyro(
    family: Callable[..., Any], /, *, init: Mapping[str, Any] | None = None, **fixed: Any
) -> Model:
    """Make a model of a family of `numpyro.distributions`.

    The bounds of the parameters and the support are read from the distribution. A batch of
    distributions stands for independent columns. The data may be in any array library. The
    model runs in single precision unless JAX's ``jax_enable_x64`` is set.

    Parameters
    ----------
    family : type or callable
        A class of distributions, or a function that takes the parameters by name and returns a
        distribution. A function's parameter is bounded if it is passed on unchanged to an argument
        of the same name; any other can take every real value.
    init : dict, optional
        A starting value for each free parameter.
    **fixed
        The other arguments of `family`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import numpyro.distributions as dist  # doctest: +SKIP
    >>> from cgof import models
    >>> model = models.from_numpyro(
    ...     dist.Weibull, init={"scale": 1.0, "concentration": 1.0}
    ... )  # doctest: +SKIP
    """
    check_family(family, "numpyro")
    return NumpyroModel(family, {} if init is None else init, fixed)


class NumpyroModel(DistributionModel):
    library = "jax"

    def _sample_with(self, distribution: Any, rng: np.random.Generator, n: int) -> Array:
        from cgof_jax._sampling import key_from

        return distribution.sample(key_from(rng), (n,))
