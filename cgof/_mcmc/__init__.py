"""Markov chains, thousands at once, as pure functions of their random draws.

The states of all chains are one `(d, chains)` array, with the long axis last, which is the fast
one. A log density maps that to `(chains,)`. It may take its constant from the states that it is
given, so the two sides of a comparison always go into one call.
"""
