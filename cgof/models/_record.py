"""The record of a model: every part and hook that a family may define, with its default."""

import copy
from dataclasses import dataclass
from typing import Any, Self

from cgof._arrays import Array, HostArray, Params
from cgof._data.alignment import RowInput
from cgof.models import _arguments as arguments
from cgof.models._parameters import Coordinates, Layout
from cgof.models._support import Support
from cgof.models._tree import Tree, addressed, held_leaves, leaves_of, with_held


@dataclass(frozen=True)
class Requirements:
    """What data must be like before a model can be fitted to it."""

    dimension: int | None = None
    min_rows: int = 2
    support: tuple[Any, Any] | None = None
    closed: bool = False
    """Whether the ends of the support can occur."""
    possible: tuple[float, ...] = ()
    """The ends that can occur although the support is not closed."""
    integers: bool = False
    spread: bool = True
    """Whether a constant column is an error."""
    full_rank: bool = False
    size: int = 0
    """The number of free parameters, for a family in which it can be huge."""
    work: float = 0.0
    """The operations that its own fit spends on each row, where they can be many."""


class ModelRecord:
    """The base of `Model`. Only `cgof.models` reads it; the rest sees a `PreparedModel`."""

    name: str
    normalized: bool
    discrete: bool
    support: Any
    _first_support: Any = None
    """The `support` that the constructor got, of which `_support` was made."""
    _support: Support
    bounds: Params
    fixed: Params
    start_ranges: Params
    _tree = Tree()
    """How the user nests the parameters, which are a flat dict everywhere else."""

    # A part that is not passed is a built-in family's method of that name, or else None.
    init: Any = None
    log_density: Any = None
    score: Any = None
    log_cdf: Any = None
    log_sf: Any = None
    simulate: Any = None
    noise: Any = None
    estimate: Any = None
    kernel_mean: Any = None
    _sample: Any = None
    _draw: Any = None
    """``_draw(params, rng, shape)``: independent draws by NumPy, faster than `simulate`."""
    _statistics: Any = None
    """``_statistics(origin, x)``: an exponential family's sufficient statistics, `(..., n, p)`.

    The log density is that of the member `origin`, plus δ·statistics for natural parameters δ.
    """
    _from_natural: Any = None
    """``_from_natural(origin, delta)``: the parameters, which are NaN if there is no member."""
    _kernel_product: Any = None
    """``_kernel_product(params, others, kernel)``: the inner product of two kernel means."""

    _wrapped: Any = None
    """The model that this one is made of, if any. It is prepared first: see `_around`."""
    _own_names: tuple[str, ...] = ()
    """The parameters that it adds to those of `_wrapped`."""
    _by_row: tuple[str, ...] = ()
    """The fixed parameters that hold one value for each row, so that rows are not alike."""
    _of_one_row: Any = None
    """In a regression, the family as it was before its parts took a member for each row."""
    _row_inputs: tuple[RowInput, ...] = ()
    """All that the user gave it row by row, which the data must line up with: see `_take`."""
    _mapped: Any = None
    """``_mapped(params, centre, matrix)``: the member that describes ``matrix @ (x - centre)``."""

    _undifferenced: Any = None
    """The record of the exact value, where this one's tails are of a difference of readings."""
    _moving_ends = (False, False)
    """Whether a free parameter moves each end of the support."""
    _regular_ends = (False, False)
    """Whether the plain likelihood has a regular maximum although that end moves."""
    _atoms: tuple[float, ...] = ()
    """The values to which a model that is otherwise continuous gives a probability."""
    _normal_score: Any = None
    """``_normal_score(params, x)``: a formula for Φ⁻¹(F(x)), which saves the way through F."""
    _smooth_density = True
    """False for a density with kinks or jumps, from which no score may be derived."""
    _unseen_by_scores: tuple[str, ...] = ()
    """The parameters that the KSD cannot estimate, which stay where `init` puts them."""
    _fits_itself = False
    """Whether `estimate` is another library's fit, which a test repeats on real replicates."""
    _flexible = False
    """Whether an ill-conditioned fit is usual, and gets a ridge with no warning."""
    _secant_width: float | None = None
    """The width of differences in θ, for a simulator that is known to jump."""
    _precision = 0.0
    """The rounding error of the model's functions, where it is not that of their arguments."""

    _has_predictors = False
    """True for a regression, which is prepared in its own way, as a `PreparedRegression`."""

    _owns_support = False
    """Whether the support belongs to the family, and so is not for the user to assign."""

    _stands_for: frozenset[str] = frozenset()
    """The families behind an adapter, by the names of their classes in cgof or their library."""

    _ignored: tuple[str, ...] = ()
    """Warnings about changes to the model that can have no effect."""

    _in_doubt: bool | None = None
    """Whether its parts may disagree, and so are checked. By default a user's functions are."""

    # Preparation sets these three.
    _doubts: tuple[str, ...] = ()
    """Warnings that are due only after a rejection."""
    _stencil: Any = None
    _fingerprint: Any = None
    """Bytes that identify what the parts compute, and so key their compiled code."""

    def _kinds(self) -> frozenset[str]:
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("cgof."))
        inner = self._wrapped._kinds() if self._wrapped else frozenset()
        return inner | (self._stands_for or {ours.__name__})

    def _requirements(self, d: int) -> Requirements:
        """Say what data of `d` columns must be like."""
        ends = self._support
        if ends.kind != "box":
            return Requirements(spread=not self.discrete)
        # A density is taken to the real line, where an end of the support is infinitely far.
        has_density = self.log_density or self.score or self.log_cdf or self.log_sf
        return Requirements(
            dimension=ends.low.size if ends.low.size > 1 else None,
            support=(ends.low[()], ends.high[()]) if ends.bounded else None,
            closed=self.discrete or not has_density,
            integers=self.discrete,
            spread=not self.discrete,
        )

    def _is_member(self) -> bool:
        """Tell whether it is known, before any data is seen, to have nothing to fit."""
        return not callable(self.init) and self.init.keys() <= self.fixed.keys()

    def _dimension(self, params: Params) -> int | None:
        """Return the number of columns that some of the parameters imply, if they do."""
        return None

    def _member_ends(self, params: Params) -> tuple[Any, Any]:
        """Return the ends of one member's support, as far as they are known."""
        return self._support.low, self._support.high

    def _for_data(self, x: HostArray) -> "ModelRecord":
        """Return this model, or a copy that is set up for `(n, d)` data."""
        return self

    def _take(self, rows: HostArray) -> Self:
        """Keep some rows of all that differs by row. They are then paired with the data."""
        if not (self._row_inputs or self._by_row):
            return self
        taken = copy.copy(self)
        taken._row_inputs = ()
        taken.fixed = self.fixed | {name: self.fixed[name][rows] for name in self._by_row}
        taken._wrapped = self._wrapped and self._wrapped._take(rows)
        return taken

    def _data_for_wrapped(self, x: Array) -> Array:
        """Return the `(..., n, d)` data on which `_wrapped` is tried and started."""
        return x

    def _around(self, wrapped: "ModelRecord", start: Params) -> "ModelRecord":
        """Return a copy whose `_wrapped` has every part, batched, and starts at `start`."""
        raise NotImplementedError

    def _units(self, start: Params) -> Params | None:
        """Return the natural unit of each location parameter, or None if θ has no known units."""
        return None

    def _limits(self, start: Params, n: int) -> Params:
        """Return `{name: (low, high)}`, the range in which a fit to `n` rows looks."""
        return {}

    def _in_order(self, params: Params) -> Params:
        """Arrange one member's parameters as they are reported."""
        return params

    def _take_tree(self, start: Any) -> Any:
        """Learn how the parameters are nested, and name them and their options by their paths."""
        whole = with_held(start, self.fixed)
        if (tree := Tree.of(whole)).root is None:
            return start
        self._tree, leaves = tree, leaves_of(whole)
        # Flax keeps these beside the weights, and does not train them.
        state = {name: leaf for name, leaf in leaves.items() if "batch_stats" in name.split(".")}
        self.fixed = state | held_leaves(self.fixed, leaves)
        self.bounds = addressed(self.bounds, leaves)
        self.start_ranges = addressed(self.start_ranges, leaves)
        return leaves

    def _held(self) -> dict[str, HostArray]:
        return arguments.numbers(self.fixed, "fixed")

    def _free(self, start: Params) -> Params:
        """Check starting values against the other arguments, and leave out the fixed ones."""
        start = arguments.numbers(start, "init")  # `init` may have been assigned since.
        arguments.check_names(
            start | self.fixed, bounds=self.bounds, start_ranges=self.start_ranges
        )
        free = {name: value for name, value in start.items() if name not in self.fixed}
        arguments.check_within(free, self.bounds, "init")
        return free

    def _coordinates(self, start: Params, batch_axes: int = 0) -> Coordinates:
        """Lay out the free parameters of `start`, in the units that the model has there, if any."""
        shapes = {
            name: tuple(value.shape[batch_axes:])
            for name, value in start.items()
            if name not in self.fixed and not name.startswith(":")
        }
        coordinates = Coordinates(Layout(shapes, self.bounds), self._held())
        units = self._units(start)
        return coordinates if units is None else coordinates.centred(start, units)
