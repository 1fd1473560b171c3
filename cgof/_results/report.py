"""All that a `Result` asks of the fit behind it."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from cgof._arrays import Array
from cgof._results.misfit import Gap

Picture = Callable[[Any, Any, Any], Any]
"""``picture(result, report, axes)`` draws on the user's axes, or on new ones, and returns them."""


class Report:
    """Each kind of process has its own, and overrides what applies to it."""

    pictures: ClassVar[Mapping[str | None, Picture]]
    """By the `kind` of `Result.plot`."""

    @property
    def family(self) -> Any:
        """The model as the user gave it."""
        return None

    def fields(self) -> dict[str, Any]:
        """Return the fields of a result that describe the data and the fit."""
        raise NotImplementedError

    def gap(self, alpha: float) -> Gap | None:
        """Return the size of the misfit, where it has one that bounds can be put on."""
        return None

    def has_nothing_to_test(self) -> bool:
        """Tell whether the fit could have matched any data of this kind."""
        return False

    def worst_rows(self, k: int) -> list[Any]:
        raise _lacks("worst rows")

    def residuals(self) -> Array:
        raise _lacks("residuals")

    def distribution(self) -> Any:
        raise ValueError(
            "Only a family of one variable with a density has a fitted distribution. To draw from "
            "this fit, use result.family.sample(result.params, rng, n)."
        )

    def witness(self, x: Any) -> Array:
        raise _lacks("witness")


def _lacks(what: str) -> ValueError:
    return ValueError(f"This kind of test has no {what}. Use plot() to see the misfit.")
