"""The multinomial logit: P(class k) ∝ exp(x·β_k), where the first class has β = 0."""

import numpy as np
from scipy.special import softmax

from cgof._arrays import HostArray
from cgof.models._regression.design import Design, design
from cgof.models._regression.terms import Term


def class_design(term: Term | None, n: int) -> Design:
    if term and (term.function or term.offset or term.link.name != "logit"):
        raise ValueError(
            "A regression of Categorical is the multinomial logit, which takes no function, offset "
            "or other link. To test a model's own chances, use models.Categorical(p=chances)."
        )
    return design(term.covariates, n, term.intercept) if term else design((), n, True)


def chances_of(term: Term, n: int, coefficients: HostArray) -> HostArray:
    """`coefficients` has a column for each class but the first."""
    layout = class_design(term, n)
    logits = layout.basis @ layout.from_coefficients @ coefficients
    return np.asarray(softmax(np.pad(logits, ((0, 0), (1, 0))), axis=1))
