"""Optimal sensor placement before an experiment, for histories (sources that vary in time only).

`responses` finds the frequency response at each candidate place, `search` chooses the places that minimise the
posterior variance, and `expected` gives the prior and the error that the chosen sensors leave in the real record.
"""
