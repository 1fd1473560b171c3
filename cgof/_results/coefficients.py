"""The coefficients of a regression, by name."""

from collections.abc import Mapping
from typing import Any


class Coefficients(dict[str, Any]):
    """All of them by column name. The name of a parameter gives those of its predictor alone."""

    def __init__(self, named: Any = (), by_parameter: Mapping[str, Any] | None = None) -> None:
        super().__init__(named)
        self.by_parameter = dict(by_parameter or {})

    def __missing__(self, name: str) -> dict[str, float]:
        return dict(self.by_parameter[name])
