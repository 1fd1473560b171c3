"""Classes as people write them, turned into the rows `(low, high]` that the test works with."""

import numpy as np

from cgof._arrays import HostArray
from cgof._data.lattice import Lattice, find_lattice
from cgof._data.line import LEAST_STEP, Line


def from_left_closed(low: HostArray, high: HostArray, line: Line) -> tuple[HostArray, HostArray]:
    """The side that is closed matters only where an end has a probability."""

    def just_below(end: HostArray) -> HostArray:
        if line.discrete:
            return np.asarray(np.ceil(end) - 1)
        return np.where(
            np.isin(end, line.atoms), end - np.maximum(1e-6 * abs(end), LEAST_STEP), end
        )

    wide = low < high
    return np.where(wide, just_below(low), low), np.where(wide, just_below(high), high)


def printed_step(low: HostArray, high: HostArray, step: float | None) -> Lattice | None:
    """Return the lattice of the values that printed classes hold: 1 for 0-2, 3-5."""
    wide, bounded = low < high, (low < high) & np.isfinite(high - low)
    for ends, others in (high[bounded], low[wide]), (low[bounded], high[wide]):
        if (shared := np.intersect1d(ends, others)).size:
            raise ValueError(
                f'With closed="both", {shared[0]:g} would lie in two classes. If it belongs to '
                'the upper one pass closed="left", and if to the lower one closed="right".'
            )
    ends = np.unique(np.concatenate([low, high]))
    ends = ends[np.isfinite(ends)]
    if step is not None:
        return Lattice(step, float(ends[0] % step)) if step else None
    return find_lattice(ends, len(ends) + 1)


def cells_from_to(low: HostArray, high: HostArray, lattice: Lattice) -> tuple[HostArray, HostArray]:
    """Return the true values whose recorded ones run from `low` to `high`."""
    ends, slack = [], 0.05 * lattice.step
    for end, inwards in (low, 1), (high, -1):
        finite = np.where(np.isfinite(end), end, 0.0)
        index = lattice.index(finite)
        index += inwards * (inwards * (finite - lattice.point(index)) > slack)
        ends.append(np.where(np.isfinite(end), lattice.edge(index + (inwards < 0)), end))
    return ends[0], ends[1]


def gaps_warning(low: HostArray, high: HostArray) -> tuple[str, ...]:
    """Warn of classes that leave the same small gap between every two, as printed ones do."""
    classes = np.unique(np.stack([low, high], axis=1).view(complex))
    starts, stops = classes.real, classes.imag
    widths, gaps = stops - starts, starts[1:] - stops[:-1]
    bounded = (widths > 0) & np.isfinite(widths)
    if not bounded.any() or len(gaps) < 2 or not 0 < gaps.min() <= 1.001 * widths[bounded].max():
        return ()
    # A class that nobody fell in leaves a wider gap.
    if np.mean(gaps < 1.001 * gaps.min()) < 0.5:
        return ()
    first = int(gaps.argmin())
    return (
        f"The classes leave a gap of {gaps.min():g} between every two, as from {stops[first]:g} to "
        f"{starts[first + 1]:g}. The test takes it that no value fell in a gap, and this alone may "
        "reject the model. If each class holds the recorded values from low to high, as printed "
        'classes do, pass Intervals(low, high, closed="both").',
    )


def open_class_doubt(values: HostArray, limit: float, lattice: Lattice | None) -> tuple[str, ...]:
    """Values up to 4 beside rows above 5 suggest that "5 or more" was meant."""
    if not np.isclose(limit - values.max(), lattice.step if lattice else 1.0):
        return ()
    return (
        f"No value is {limit:g}, and the censored rows were read as above it. The rejection may "
        f'come from that. If they mean "{limit:g} or more", pass Intervals(low, high, '
        'closed="both").',
    )
