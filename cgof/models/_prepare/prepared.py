"""All that the rest of the package may know of a model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, join
from cgof._data.line import Line
from cgof._execution.device import Device
from cgof._execution.forwarded import Forwarded
from cgof._execution.streams import read_rng
from cgof.models import _derived as derived
from cgof.models._chains import Chains
from cgof.models._families.row_limits import row_limits
from cgof.models._moves import Member
from cgof.models._parameters import Coordinates
from cgof.models._parts import visible
from cgof.models._prepare.agreement import check_constant, check_member
from cgof.models._prepare.functions import has_user_functions, needs_host
from cgof.models._quadrature import hints_from
from cgof.models._record import ModelRecord, Requirements
from cgof.models._sampling import Sampler
from cgof.models._support import Support
from cgof.models._tree import Tree


@dataclass(frozen=True, eq=False)
class Traits:
    """What is known of a model before it meets the data, and so decides how that is read."""

    _record: ModelRecord
    """It says what each attribute that is read from it means."""

    name = Forwarded[str]("_record.name")
    support = Forwarded[Support]("_record._support")
    discrete = Forwarded[bool]("_record.discrete")
    normalized = Forwarded[bool]("_record.normalized")
    atoms = Forwarded[tuple[float, ...]]("_record._atoms")
    moving_ends = Forwarded[tuple[bool, bool]]("_record._moving_ends")
    by_row = Forwarded[tuple[str, ...]]("_record._by_row")
    fits_itself = Forwarded[bool]("_record._fits_itself")
    tree = Forwarded[Tree]("_record._tree")
    warnings = Forwarded[tuple[str, ...]]("_record._ignored")

    @property
    def is_continuous(self) -> bool:
        """Whether no value has a probability of its own."""
        return not (self.discrete or self.atoms)

    @property
    def has_two_values(self) -> bool:
        return bool(self.discrete and np.all(self.support.high - self.support.low == 1))

    @property
    def kinds(self) -> frozenset[str]:
        """The known families that it is made of, whatever name the user gave it."""
        return self._record._kinds()

    @property
    def has_score(self) -> bool:
        return derived.offers_score(self._record)

    @property
    def has_cdf(self) -> bool:
        """Whether it has one on data of one column."""
        return derived.offers_cdf(self._record)

    @property
    def is_simulator(self) -> bool:
        """Whether a test can know it only by its draws: it has no score, and no pool to weigh."""
        record = self._record
        has_pool = record.log_density and (self.support.kind == "finite" or not record.simulate)
        can_draw = record._draw or record._sample or record.simulate
        return bool(can_draw) and not (self.has_score or has_pool)

    @property
    def has_user_functions(self) -> bool:
        return has_user_functions(self._record)

    @property
    def is_users_density(self) -> bool:
        """Whether it has a density or a score, and leaves its support for the user to declare."""
        record = self._record
        return bool(record.log_density or record.score) and not record._owns_support

    @property
    def needs_host(self) -> bool:
        return needs_host(self._record)

    @property
    def dimension(self) -> int | None:
        """The number of columns that the fixed parameters imply, if they do."""
        return self._record._dimension(self._record.fixed)

    @property
    def held(self) -> Params:
        """The fixed parameters, on the host."""
        return self._record._held()

    @property
    def line(self) -> Line:
        low, high = (float(end.flat[0]) for end in (self.support.low, self.support.high))
        return Line(low, high, tuple(self.atoms), self.discrete, row_limits(self._record))

    def requirements(self, d: int) -> Requirements:
        needs = self._record._requirements(d)
        # Only a fit needs every column to vary. A trained model must take a blank pixel as it is.
        return replace(needs, spread=False) if d > 1 and self._record._is_member() else needs

    def inside_support(self, x: HostArray) -> HostArray:
        return derived.inside_support(self._record, x)


@dataclass(frozen=True, eq=False)
class PreparedModel(Traits):
    """A model that is ready for one data set. Each part is batched, or is None if it cannot be had.

    Compiled code is keyed by the record. What depends on the data is in the other fields.
    """

    coordinates: Coordinates
    start: Array
    """The model's own starting point for this data, `(1, p)`."""
    limits: tuple[Array, Array] | None
    """The lowest and the highest θ."""
    like: Array
    """An empty array of the library, device and float type in which the parts run."""

    init = Forwarded[Any]("_record.init")
    log_density = Forwarded[Any]("_record.log_density")
    score = Forwarded[Any]("_record.score")
    log_cdf = Forwarded[Any]("_record.log_cdf")
    log_sf = Forwarded[Any]("_record.log_sf")
    normal_score = Forwarded[Any]("_record._normal_score")
    simulate = Forwarded[Any]("_record.simulate")
    noise = Forwarded[Any]("_record.noise")
    estimate = Forwarded[Any]("_record.estimate")
    kernel_mean = Forwarded[Any]("_record.kernel_mean")
    kernel_product = Forwarded[Any]("_record._kernel_product")
    mapped = Forwarded[Any]("_record._mapped")
    statistics = Forwarded[Any]("_record._statistics")
    from_natural = Forwarded[Any]("_record._from_natural")

    regular_ends = Forwarded[tuple[bool, bool]]("_record._regular_ends")
    start_ranges = Forwarded[Params]("_record.start_ranges")
    smooth_density = Forwarded[bool]("_record._smooth_density")
    unseen_by_scores = Forwarded[tuple[str, ...]]("_record._unseen_by_scores")
    flexible = Forwarded[bool]("_record._flexible")
    secant_width = Forwarded[float | None]("_record._secant_width")

    @property
    def device(self) -> Device:
        return Device(self.like)

    @property
    def has_sampler(self) -> bool:
        """Whether it can be drawn from without Markov chains."""
        return bool(self._record._draw or self.simulate)

    @property
    def takes_differences(self) -> bool:
        """Whether each score costs two log densities a column."""
        return derived.differences_for_score(self._record)

    @property
    def integrates_for_tails(self) -> bool:
        return derived.integrates_for_tails(self._record)

    def check_parts(self, params: Params, x: HostArray) -> None:
        """Raise if the parts disagree at the fit to `(n, d)` data. In a regression, at one row."""
        record = self._record._of_one_row or self._record
        params = params | {k: params[k][0] for k in self.by_row if k not in record._by_row}
        check_member(record, self.device, params, x)
        starts = map(self.coordinates.to_params, self.start[:1])
        check_constant(record, self.device, [*starts, params])

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings that are due only after a rejection."""
        return self._record._doubts

    def default_noise(self, n: int) -> Array:
        """Return the simulator's input as a fit with `rng=0` draws it."""
        return self.noise(read_rng(0), n)

    def sampler(self, params: Params) -> Sampler:
        """Return the sampler of one member, whose parameters are on the host."""
        return Sampler.of(self._record, params, self.like, self.device.call)

    def chains(self, params: Params, rows: HostArray, count: int) -> Chains:
        """Start Markov chains at some rows, under a member of a model with a log density."""
        return Chains.at(Member(self._record, self.device.put(params)), self.device, rows, count)

    def relative_logs(self, theta: Array, x: Array, anchor: Array) -> Array:
        """Return the log density at `(batch, n, d)` points, less that at one `(d,)` point.

        An unnormalised density may take its constant from the rows that it is given.
        """
        both = join([x, anchor[None, :]], -2)
        logs = self.log_density(self.coordinates.to_params(theta), both)
        return logs[..., :-1] - logs[..., -1:]

    def precision_at(self, x: Array) -> float:
        """Return the rounding error of the parts, given arrays like `x`."""
        return derived.precision_of(self._record, x)

    def statistic_slopes(self, origin: Params, x: Array) -> Array:
        return derived.statistic_slopes(self._record, origin, x)

    def hints_from(self, values: HostArray) -> HostArray:
        return hints_from(self._record, values)

    def reported(self, theta: Array) -> Params:
        """Return one member's parameters by name, in the order in which a user sees them."""
        return visible(self._record._in_order(self.coordinates.to_params(theta)))
