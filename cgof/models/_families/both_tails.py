"""What the families share whose two tails come from one computation."""

from cgof._arrays import Array, Params
from cgof.models._families.built_in import BuiltIn
from cgof.models._tails import Tails, tail


class BothTails(BuiltIn):
    def _tails(self, params: Params, x: Array) -> Tails:
        """Return the tails at `(..., n)` points inside the support."""
        raise NotImplementedError

    @tail
    def log_cdf(self, params: Params, x: Array) -> Array:
        return self._tails(params, x).lower

    @tail
    def log_sf(self, params: Params, x: Array) -> Array:
        return self._tails(params, x).upper
