"""The bound on a periodic chain's occupation, against the worst that a solve may return."""

import numpy as np
import pytest

from nxgrw._engine.chains import Arcs
from nxgrw._engine.quantities.periodic.stationary import find_occupation
from nxgrw._engine.routes.solver import Solver


@pytest.mark.parametrize("rtol", [1e-6, 1e-3, 0.02, 0.24])
def test_the_bound_holds_when_the_solve_uses_up_its_tolerance(monkeypatch, rtol):
    solve = Solver.solve

    def worst_allowed(solver, rhs, tolerance, transposed):
        exact = solve(solver, rhs, 1e-12, transposed)
        # One time is too long and the rest are too short, so dividing by the sum adds to its error.
        factors = np.full(len(rhs), 1 - tolerance)
        factors[0] = 1 + tolerance
        return exact._replace(values=exact.values * factors, bound=tolerance)

    monkeypatch.setattr(Solver, "solve", worst_allowed)
    size = 400
    sites = np.arange(size)
    ring = Arcs(size, sites, np.roll(sites, 1), np.ones(size))

    occupation = find_occupation(ring, rtol)

    error = np.abs(occupation.values * size - 1).max()
    assert 0.9 * occupation.bound < error <= occupation.bound
