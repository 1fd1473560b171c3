"""One thing that is wrong with a fit."""

from enum import Enum, auto
from typing import NamedTuple

TIE = 1.5
"""Two kinds whose evidence differs by less than this cannot be told apart."""


class Cause(Enum):
    HIGHER = auto()
    LOWER = auto()
    MORE_SPREAD = auto()
    LESS_SPREAD = auto()
    RIGHT_SKEW = auto()
    LEFT_SKEW = auto()
    HEAVY_TAILS = auto()
    LIGHT_TAILS = auto()
    GROUPS = auto()
    HEAP = auto()
    RANGE = auto()
    NO_ZEROS = auto()
    ZEROS = auto()
    OUTLIERS = auto()
    MEAN = auto()
    SPREAD = auto()
    ODDS = auto()
    EFFECTS = auto()
    SHIFT = auto()
    SKEW = auto()


class Fault(NamedTuple):
    kind: Cause
    evidence: float
    """Roughly the log of its Bayes factor against the model."""
    gist: str
    """A noun phrase, such as "heavier tails"."""
    words: str
    """A sentence that names it, and then any that give its size."""
    advice: str | None = None
    is_minor: bool = False
    """Whether it is too slight, or too much an echo of another, to be listed after the first."""
