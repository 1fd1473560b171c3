"""The permutation null: if two samples share a distribution, any split of their rows is as likely.

It is exact at any two sizes (Lehmann and Romano 2005, chapter 15). Each split is a draw from the
process of the pooled rows, which has nothing to refit.
"""

from cgof._nulls.refits import Refits


class Permutations(Refits):
    name = "permutation"
