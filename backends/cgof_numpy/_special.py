"""SciPy's special functions and their derivatives, for the libraries that lack them."""

import numpy as np
import scipy.special

from cgof._arrays import HostArray

_STEP = np.finfo(np.float64).eps ** (1 / 3)

# A letter an argument: positive, in the unit interval, a count, or real, which is the default.
_DOMAINS = {
    **dict.fromkeys(["beta", "betaln", "gammainc", "gammaincc", "chdtr", "chdtrc"], "pp"),
    **dict.fromkeys(["gammaincinv", "gammainccinv", "stdtrit", "chdtri"], "pu"),
    **dict.fromkeys(["betainc", "betaincc", "betaincinv", "betainccinv"], "ppu"),
    **dict.fromkeys(["pdtr", "pdtrc", "polygamma"], "cp"),
    **dict.fromkeys(["bdtr", "bdtrc", "nbdtr", "nbdtrc"], "ccu"),
    **dict.fromkeys(["fdtr", "fdtrc"], "ppp"),
    **dict.fromkeys(["iv", "ive", "kv", "kve"], "rp"),
    "ndtri_exp": "p",
    "stdtr": "pr",
}


def on_host(name: str, along: tuple[int, ...], *arrays: HostArray) -> HostArray:
    """Evaluate a function in double precision, differentiated in each argument in `along`."""
    arguments = [np.asarray(array, dtype=np.float64) for array in arrays]
    if not along:
        return np.asarray(getattr(scipy.special, name)(*arguments))
    index, point = along[-1], arguments[along[-1]]

    def at(value: HostArray) -> HostArray:
        return on_host(name, along[:-1], *arguments[:index], value, *arguments[index + 1 :])

    with np.errstate(all="ignore"):
        step = _STEP * _scale(point, _DOMAINS.get(name, "r" * len(arguments))[index])
        ahead, behind = point + step, point - step
        slope = (at(ahead) - at(behind)) / (ahead - behind)
    # On the edge of the domain there is no slope, and a NaN would spread to the whole gradient.
    return np.where(np.isfinite(slope), slope, 0.0)


def _scale(point: HostArray, domain: str) -> HostArray:
    """Return a length over which the function changes, and that stays inside its domain."""
    if domain == "c":
        return np.zeros_like(point)
    if domain == "u":
        # Next to 1, a step must still reach another float.
        return np.minimum(point, np.maximum(1 - point, 1e-10))
    return np.abs(point) if domain == "p" else np.maximum(np.abs(point), 1e-2)
