"""What a rejection comes down to."""

from typing import NamedTuple


class Diagnosis(NamedTuple):
    departure: str | None
    """How the data differs from the fit, with the main finding first."""
    advice: str | None = None
    """What to try next, where the finding implies it."""
    gist: str | None = None
    """The main finding in a few words, for a table."""
    doubts_data: bool = False
    """Whether the advice is to check the data, and not to change the model."""
