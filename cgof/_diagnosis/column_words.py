"""What to say of each kind of misfit in several columns, and what to try."""

from typing import NamedTuple


class Words(NamedTuple):
    """Each is a pair: for data that has more of the thing than the fit, and for less."""

    sentences: tuple[str, str]
    advice: tuple[str, str]

    def given_the_others(self) -> "Words":
        more, less = (
            f"Given the other columns, {each.replace('{it}', '{of_it}')}" for each in self.sentences
        )
        return Words((more, less), self.advice)


def _either(start: str, more: str, less: str, advice: str, if_less: str | None = None) -> Words:
    sentences = (
        f"{start} {more}{{ours}} than in {{other}}.",
        f"{start} {less}{{ours}} than in {{other}}.",
    )
    return Words(sentences, (advice, if_less or advice))


AGAINST_THE_FIT, X_AGAINST_Y = {"ours": "", "other": "the fit"}, {"ours": " in x", "other": "y"}
"""How a sentence names the two sides."""

LOOK = "See result.plot(), and test a few columns at a time to find where the misfit lies."
LOCATION = _either("{it} lies", "higher", "lower", "Give the model a free shift there.")
SPREAD = _either(
    "{it} is", "more spread out", "less spread out", "Give the model a free scale there."
)
SKEW = _either(
    "{it} is",
    "more skewed to the right",
    "more skewed to the left",
    "Give the model skewed noise, or transform the data, as by a logarithm.",
    "Give the model skewed noise, or transform the data, as by a square.",
)
TAILS = _either(
    "{it} has",
    "heavier tails",
    "lighter tails",
    "Give the model noise with heavier tails, such as Student's t.",
    "Give the model bounded noise, or try a mixture of two groups.",
)
ZEROS = _either(
    "{it} has",
    "more zeros",
    "fewer zeros",
    "Check whether missing values were recorded as zeros, or let the model lose some values too.",
    "Check whether zeros were left out of the data, or make them rarer in the model.",
)
CORRELATION = _either(
    "Columns {} and {} are",
    "more positively related",
    "more negatively related",
    "Give the model a free parameter that ties those columns together.",
)
JOINT_SPREAD = _either(
    "Columns {} and {} are far out together",
    "more often",
    "less often",
    "Let the columns share a random scale, as they do in a multivariate t.",
    "Give each column noise of its own, with no scale in common.",
)
_CURVE = "Column {} follows a curve along column {} that {other} lacks."
_STRAIGHTEN = "Add a nonlinear term between those columns, or transform one of them."
BEND = Words((_CURVE, _CURVE), (_STRAIGHTEN, _STRAIGHTEN))
TRIPLES = (
    "The difference is in how three columns vary together, beyond what pairs of them show.",
    "Look for hidden groups or interactions that the model lacks.",
)
LOCAL = (
    "The difference is local: {} there are {} rows{ours} than in {other}.",
    "See the region with result.plot(), and check how the model draws such rows.",
)
