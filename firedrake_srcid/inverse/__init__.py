"""Solving the inverse problem: the choice of the penalty and its weight, the minimisation, and Gauss–Newton.

The sources f minimise the Tikhonov functional J = ‖G x − d‖² + ρ · penalty(x), where x = f − f* is their departure from
the prior, G is the linearised forward operator and d is the data less the prior's readings. Users call the
regularisation parameter ρ the weight. Start reading at `answer.find_sources` and `linear_solve.minimise`.
"""
