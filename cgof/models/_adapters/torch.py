"""Models from the families of `torch.distributions`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cgof._arrays import Array, Params
from cgof.models._adapters.distributions import DistributionModel, check_family
from cgof.models._adapters.trained import from_trained, is_uncalled_flow
from cgof.models._model import Model


def from_torch(
    family: Callable[..., Any], /, *, init: Mapping[str, Any] | None = None, **fixed: Any
) -> Model:
    """Make a model of a family of `torch.distributions`.

    The bounds of the parameters and the support are read from the distribution. A batch of
    distributions stands for independent columns. The data may be in any array library, and
    sampling neither reads nor changes PyTorch's global seed.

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
    >>> import torch  # doctest: +SKIP
    >>> from cgof import models
    >>> model = models.from_torch(
    ...     torch.distributions.StudentT, init={"loc": 0.0, "scale": 1.0}, df=4.0
    ... )  # doctest: +SKIP
    """
    check_family(family, "torch")
    if is_uncalled_flow(family) and not (init or fixed):
        return from_trained(family)
    return TorchModel(family, {} if init is None else init, fixed)


class TorchModel(DistributionModel):
    library = "torch"

    def _needs_single(self, params: Params) -> bool:
        member = self._host_member(params)
        try:
            member.log_prob(self._converted(np.ones((*member.batch_shape, *member.event_shape))))
        except Exception as error:  # Any other fault is worded where the function is first tried.
            return isinstance(error, RuntimeError) and "Float" in str(error)
        return False

    def _sample_with(self, distribution: Any, rng: np.random.Generator, n: int) -> Array:
        from cgof_torch._sampling import seeded

        with seeded(rng):
            return distribution.sample((n,))
