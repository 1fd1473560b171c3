"""What the covariance of a statsmodels fit says of its rows."""

from typing import Any

_GROUPS, _SERIAL = "groups= with each row's label", "serial=True"
_BOTH = f"{_SERIAL} and {_GROUPS}"
_ARGUMENTS = {"cluster": _GROUPS, "hac-": _BOTH, "nw-": _BOTH, "hac": _SERIAL}
"""By how `cov_type` begins. The first that matches counts."""


def covariance_warnings(result: Any) -> tuple[str, ...]:
    cov_type = str(getattr(result, "cov_type", ""))
    return tuple(
        f"The fit's cov_type={cov_type!r} says that its rows depend on each other, but the test "
        f"took them to be independent, and may reject too often. Give composite_test {arguments}."
        for start, arguments in _ARGUMENTS.items()
        if cov_type.lower().startswith(start)
    )[:1]
