import numpy as np
import pytest

from firedrake_srcid.optimisation.recycling import Recycling


@pytest.mark.parametrize("seed", range(3))
def test_later_solves_are_as_right_and_take_fewer_iterations(seed):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.standard_normal((300, 300)))[0]
    matrix = turn * np.r_[np.geomspace(1e-6, 0.1, 12), random.uniform(1, 1.01, 288)] @ turn.T
    solver, iterations = Recycling(lambda x: matrix @ x, lambda residual: residual.copy(), 300), []
    for rhs in random.standard_normal((12, 300)):
        solved = solver.solve(rhs, lambda residual, _: np.linalg.norm(residual) < 1e-6, 1000)
        assert solved.converged and np.linalg.norm(matrix @ solved.x - rhs) < 2e-6
        iterations.append(solved.iterations)
    assert iterations[-1] < iterations[0] / 3
