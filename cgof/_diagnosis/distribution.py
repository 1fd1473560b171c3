"""Faults in the shape of a column, or of a regression's residuals, in the data's own units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import kl_div, ndtr

from cgof._arrays import HostArray
from cgof._diagnosis.advice import advice_on, is_of_angles
from cgof._diagnosis.far_quantile import SIDES, far_quantile, far_residuals
from cgof._diagnosis.fault import TIE, Cause, Fault
from cgof._diagnosis.peaks import DIP, MOST_ROWS, has_two_peaks
from cgof._diagnosis.shapes import (
    PARAMETER_COST,
    ScoreCounts,
    Shape,
    groups_of,
    heap_evidence,
    outlying,
    shapes_of,
)
from cgof._diagnosis.worst_range import WorstRange, worst_range
from cgof._reports.scores import ScoreFitted
from cgof._results.quantiles import inverse_of, rough_quantiles, suits_log_scale
from cgof._results.text.numbers import expected_count, number, two_digits

_SEARCH_COST = 7.0
"""The evidence that is lost by choosing the worst of all ranges, or of all values."""
_NARROW_SHARE = 0.15
_FEWEST_IN_HEAP = 4
_MIXTURES = {"GaussianMixture", "Mixture", "MixtureSameFamily", "MixtureGeneral"}
_ALONE = 3.5
"""The standard errors by which a gap must show in the counts, where no fitted one bears it out."""
_PLAIN_SKEW = 1.2


@dataclass
class Distribution:
    fitted: ScoreFitted

    def faults(self) -> list[Fault]:
        """Return every kind that was tried, outliers apart, whatever its evidence."""
        heaps = self._heaps()
        others = *heaps.values(), *self._no_zeros(), *self._narrow([*heaps])
        shapes = self.shapes[0]
        # The cut of a circle may split a peak in two, which then passes for heavy tails.
        if is_of_angles(self.fitted) and has_two_peaks(self.fitted, _ALONE, on_a_circle=True):
            best = max(shapes, key=lambda shape: shape.evidence)
            shapes = [best._replace(kind=Cause.GROUPS, evidence=max(best.evidence, 0) + TIE)]
        # The rest can only be named as rivals, and words cost several passes over the rows.
        first, *rivals = sorted(shapes, key=lambda shape: -shape.evidence)
        named = [Fault(self._kind_of(e), e.evidence, self._names(e)[0], "", None) for e in rivals]
        return [self._worded(first), *named, *others]

    def outliers(self) -> tuple[HostArray, bool, float]:
        """Flag the rows that lie apart, say if they are gross, and give that story's evidence."""
        shape = self.shapes[1]
        return *outlying(self.scores, shape), shape.evidence

    @cached_property
    def scores(self) -> ScoreCounts:
        return ScoreCounts.of(*self.fitted.row_scores(), self.fitted.frequencies)

    @cached_property
    def shapes(self) -> tuple[list[Shape], Shape]:
        return shapes_of(self.scores, self._shows_two_modes)

    @cached_property
    def worst_range(self) -> WorstRange | None:
        return worst_range(self.fitted)

    def _fault(self, kind: Cause, evidence: float, gist: str, *sentences: str | None) -> Fault:
        words = " ".join(filter(None, sentences))
        return Fault(kind, evidence, gist, words, advice_on(kind, self.fitted))

    def _names(self, shape: Shape) -> tuple[str, str]:
        """Return a fault's gist, and its first sentence."""
        if (lean := _OPPOSITE.get(kind := self._kind_of(shape))) and self._leans_to(lean):
            return f"less skew to the {lean}", _LESS_SKEW.format(lean)
        return _WORDS[kind][:2]

    def _worded(self, shape: Shape) -> Fault:
        name = self._kind_of(shape)
        detail = far_quantile(self.fitted, name) if name in SIDES else None
        detail = (name is Cause.LIGHT_TAILS and self._floor()) or detail
        detail = detail or (self.worst_range and self.worst_range.words)
        return self._fault(name, shape.evidence, *self._names(shape), detail)

    def _floor(self) -> str | None:
        fitted = self.fitted
        if (
            fitted.values.min() < 0
            or fitted.support(0)[0] >= 0
            or (fitted.reading and fitted.reading.censored.any())
        ):
            return None
        expected = self._expected_between(-np.inf, min(0, fitted.recorded_ends()[0].min()))
        words = f"It has a floor at zero, below which the fit expects {expected:,.0f} values."
        return words if expected > max(5, 0.02 * fitted.n) else None

    def _leans_to(self, side: str) -> bool:
        """Tell whether the data and the fit are both plainly skewed to one side."""
        fitted, levels = self.fitted, np.array([0.1, 0.5, 0.9])
        own = rough_quantiles(fitted.values[:, 0], levels, fitted.frequencies)
        halves = np.diff([own, inverse_of(fitted.cdf, fitted)(levels)])
        short, long = halves.T if side == "right" else halves.T[::-1]
        return bool((long > _PLAIN_SKEW * short).all())

    @staticmethod
    def _kind_of(shape: Shape) -> Cause:
        sides = {
            Cause.SHIFT: (Cause.LOWER, Cause.HIGHER),
            Cause.SPREAD: (Cause.LESS_SPREAD, Cause.MORE_SPREAD),
            Cause.SKEW: (Cause.LEFT_SKEW, Cause.RIGHT_SKEW),
        }
        return sides[shape.kind][int(shape.params[-1] > 0)] if shape.kind in sides else shape.kind

    def _shows_two_modes(self, params: HostArray) -> bool:
        """Two humps in the normal scores need not be two in the data, or may lie beyond it."""
        fitted, (shares, locs, log_scales) = self.fitted, groups_of(params)
        # The dip may be a mixture's own, or the far side of a circle.
        if fitted.problem.model.kinds & _MIXTURES or is_of_angles(fitted):
            return False
        if (
            "ZeroInflated" in fitted.problem.model.kinds
            and locs[0] < fitted.scores_between(0, 0)[1].mean()
        ):
            return False  # So is the hump at zero.
        z = np.linspace(locs[0] - np.exp(log_scales[0]), locs[1] + np.exp(log_scales[1]), 60)
        masses = np.diff(ndtr((z[:, None] - locs) * np.exp(-log_scales)) @ shares)
        density = self._density(z, masses)
        peaks = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        return bool((density < DIP * np.minimum(*peaks)).any()) and self._counts_show_a_gap()

    def _counts_show_a_gap(self) -> bool:
        """Two normals also imitate a sharp edge, as at a floor, by a dip that the data lacks.

        A real gap grows plainer with the rows, so the bar rises with them, as Schwarz's does.
        """
        return has_two_peaks(self.fitted, np.sqrt(np.log(min(self.fitted.n, MOST_ROWS))))

    def _density(self, z: HostArray, masses: HostArray) -> HostArray:
        """Spread the masses between some normal scores over the data's own range and units."""
        fitted = self.fitted
        x = inverse_of(fitted.cdf, fitted)(ndtr(z))
        density = masses / np.diff(np.log(x) if suits_log_scale(fitted) else x)
        return np.asarray(density[(fitted.values.min() <= x[1:]) & (x[:-1] <= fitted.values.max())])

    def _heaps(self) -> dict[float, Fault]:
        """Try an extra mass at zero and at each end of the data, where limits and codes lie."""
        fitted, counts = self.fitted, self.fitted.frequencies
        low, high = (end[:, 0] for end in fitted.recorded_ends())
        values = np.where(np.isfinite(high - low), fitted.values[:, 0], np.nan)
        if np.isnan(values).all():
            return {}
        faults = {}
        for value in sorted({0.0, np.nanmin(values), np.nanmax(values)}):
            if (seen := counts @ (values == value)) < _FEWEST_IN_HEAP:
                continue
            row = np.argmax(values == value)
            expected = self._expected_between(low[row], high[row])
            if seen <= expected + np.sqrt(expected):
                continue
            evidence = heap_evidence(self.scores, counts * (values == value))
            gist = f"too many values of {number(value)}" if value else "too many zeros"
            words = (
                f"There are {gist}: {seen:,.0f}, where the fit expects {expected_count(expected)}."
            )
            kind, cost = (Cause.HEAP, _SEARCH_COST / 2) if value else (Cause.ZEROS, 0.0)
            faults[value] = self._fault(kind, evidence - cost, gist, words)
        return faults

    def _expected_between(self, low: float, high: float) -> float:
        below, above = self.fitted.scores_between(low, high)
        return float(np.sum(self.fitted.frequencies * (ndtr(above) - ndtr(below))))

    def _no_zeros(self) -> list[Fault]:
        fitted = self.fitted
        if not fitted.discrete or fitted.support(0)[0] != 0 or fitted.recorded_ends()[0].min() != 1:
            return []
        expected, n = self._expected_between(0, 0), fitted.frequencies.sum()
        words = f"There are no zeros, where the fit expects {expected_count(expected)}."
        # A refit would gain more, and this story is the one to rule out first.
        evidence = -1.5 * n * np.log1p(-min(expected / n, 0.99)) - PARAMETER_COST
        return [self._fault(Cause.NO_ZEROS, evidence, "no zeros", words)]

    def _narrow(self, heaps: list[float]) -> list[Fault]:
        """A spike or a hole, which is too narrow for any smooth shape to explain."""
        found, n = self.worst_range, self.fitted.frequencies.sum()
        if not (found and found.is_inside and found.expected < _NARROW_SHARE * n):
            return []
        held = (self.fitted.values == heaps).T @ self.fitted.frequencies
        for value, count in zip(heaps, held, strict=True):
            if found.ends[0] <= value <= found.ends[1] and 2 * count > found.seen > found.expected:
                return []  # It is that heap again, with a few neighbours.
        gain = kl_div(found.seen, max(found.expected, 1e-3)) + kl_div(
            n - found.seen, n - found.expected
        )
        is_many = found.seen >= _FEWEST_IN_HEAP or found.seen < found.expected
        return [self._fault(Cause.RANGE, gain - _SEARCH_COST, found.gist, found.words)] * int(
            is_many
        )


class PooledResiduals(Distribution):
    """Rows with distributions of their own share no units but those of their normal scores."""

    worst_range = None

    def _names(self, shape: Shape) -> tuple[str, str]:
        return _WORDS[self._kind_of(shape)][::2]

    def _worded(self, shape: Shape) -> Fault:
        kind = self._kind_of(shape)
        return self._fault(kind, shape.evidence, *self._names(shape), self._size(shape))

    def _size(self, shape: Shape) -> str:
        """Give the size of a fault in residuals, which have no units of their own."""
        if shape.kind == Cause.SHIFT:
            return f"The gap is {abs(shape.params[0]):.2g} standard deviations."
        if shape.kind == Cause.SPREAD:
            ratio = two_digits(np.exp(shape.params[1]))
            return f"Its standard deviation is about {ratio} times the fit's."
        if shape.kind == Cause.GROUPS:
            shares, locs, _ = groups_of(shape.params)
            held = f"{shares[0]:.0%} and {shares[1]:.0%} of the rows"
            return f"They hold {held}, {np.ptp(locs):.2g} standard deviations apart."
        return far_residuals(self.fitted)

    def _density(self, z: HostArray, masses: HostArray) -> HostArray:
        return masses

    def _counts_show_a_gap(self) -> bool:
        return True  # The values themselves are spread by the rows' own means.


_OPPOSITE = {Cause.LEFT_SKEW: "right", Cause.RIGHT_SKEW: "left"}
_LESS_SKEW = "The data is less skewed to the {} than the fit."
_WRONG = "The residuals have the wrong shape: they"
_WORDS = {
    Cause.HIGHER: (
        "values above the fit",
        "The data lies higher than the fit.",
        "The response is above the fit on average.",
    ),
    Cause.LOWER: (
        "values below the fit",
        "The data lies lower than the fit.",
        "The response is below the fit on average.",
    ),
    Cause.MORE_SPREAD: (
        "more spread",
        "The data is more spread out than the fit.",
        "The response has more spread than the model allows (overdispersion).",
    ),
    Cause.LESS_SPREAD: (
        "less spread",
        "The data is less spread out than the fit.",
        "The response has less spread than the model allows (underdispersion).",
    ),
    Cause.RIGHT_SKEW: (
        "more skew to the right",
        "The data is more skewed to the right than the fit.",
        f"{_WRONG} are skewed to the right.",
    ),
    Cause.LEFT_SKEW: (
        "more skew to the left",
        "The data is more skewed to the left than the fit.",
        f"{_WRONG} are skewed to the left.",
    ),
    Cause.HEAVY_TAILS: (
        "heavier tails",
        "The data has heavier tails than the fit.",
        f"{_WRONG} have heavier tails than the model allows.",
    ),
    Cause.LIGHT_TAILS: (
        "lighter tails",
        "The data has lighter tails than the fit.",
        f"{_WRONG} have lighter tails than the model expects.",
    ),
    Cause.GROUPS: (
        "two groups",
        "The data falls into two groups: it has two peaks, with a gap that the fit lacks.",
        f"{_WRONG} fall into two groups.",
    ),
}
