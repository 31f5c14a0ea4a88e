"""Every public name, argument and member of the release. It leaves what it found in `answers`."""

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np

import firedrake_srcid as srcid
from firedrake_srcid import plot, study, t

base = fd.UnitSquareMesh(6, 6)
half = fd.conditional(fd.SpatialCoordinate(base)[0] > 0.5, 1, 0)
mesh = fd.RelabeledMesh(base, [fd.Function(fd.FunctionSpace(base, "DG", 0)).interpolate(half)], [7])
x, y = fd.SpatialCoordinate(mesh)
grid = srcid.TimeGrid(end=1.5, steps=12, start=0.5)
model = srcid.HeatModel(
    mesh,
    grid,
    capacity=2,
    conductivity=0.2 + 0.1 * x,
    reaction=0.5,
    initial=0.0,
    boundaries={
        "all": srcid.Boundary(transfer=1, ambient=srcid.series([0, 2], [0, 1]), flux=0.1),
        1: srcid.Boundary(value=0.1 * (t - 0.5)),
    },
    regions={7: srcid.Material(capacity=3, conductivity=0.1, reaction=0, initial=0.0)},
    known_sources=[srcid.KnownSource(0.3, region=7), srcid.KnownSource(t, boundary=3)],
    scheme="midpoint",
    symmetry=None,
    extent=2,
    linear=srcid.LinearOptions(method="direct", petsc={}),
)
heater = srcid.Source("heater", varies="time", factor=y, region=7, prior=0.1, balance=1.0)
leak = srcid.Source("leak", varies="space", boundary=4)
truth = srcid.SourceFunction(model, source=heater, value=5 * fd.sin(3 * t))
state = model.simulate(truth, 0.2)
answers = {
    "grid": [grid.step, grid.span, grid.levels[3], grid.midpoints[3], model.space.dim(), model.time.steps],
    "state": [state.values.sum(), fd.norm(state.at(5)), *srcid.State(model, state.values).sample([(0.4, 0.7)])[-1]],
    "function": [truth.norm(), truth.inner(2 * truth - truth.copy()), truth.distance(truth.like(1.0) + truth)],
    "its values": [*truth.values, *truth.power(), truth.points.sum(), truth.sample([(0.9, 0.9)])[2, 0]],
}

sensors = study.sensor_data(state, [(1, 0.3), (1, 0.9), (0.5, 1)], grid.levels, noise=1e-3, seed=1)
sensors.append(srcid.Sensor("own", (0.7, 0), [0.6, 0.9, 1.4], [0.3, np.nan, 0.9], noise=0.5, offset=0.1))
problem = srcid.InverseProblem(model, sensors, [heater, leak], probes={"p": (0.7, 0.5)}, convolution=True)
seen = []
for penalty in ("l2", "h1", "tv", "l1"):
    settings = {"time_scale": 0.5, "length_scale": 0.5, "rtol": 1e-11, "atol": 0, "max_iterations": 500}
    solution = problem.solve(weight=1e-4, penalty=penalty, callback=lambda i, s: seen.append(list(s)), **settings)
    answers[penalty] = [*solution.sources["heater"].values, solution.residual_rms, solution.history[-1].objective]
    answers[f"{penalty} run"] = [solution.converged, solution.weight, solution.balances["leak"], solution.noise]
assert seen[0] == ["heater", "leak"] and solution.curve is None and solution.marches >= 0
try:
    solution.uncertainty()
except srcid.UncertaintyUnavailable:
    answers["errors"] = [issubclass(srcid.InputError, ValueError), issubclass(srcid.SolverError, RuntimeError)]

for rule in ("auto", "discrepancy", "gcv", "lcurve"):
    solution = problem.solve(rule)
    answers[rule] = [solution.weight, solution.curve.weights[0], solution.curve.misfit[0], solution.curve.penalty[9]]
solution = problem.solve(1e-4, rtol=1e-11)
bands, trace = solution.uncertainty(method="exact", samples=None), solution.fit[0]
assert isinstance(bands, srcid.Uncertainty) and (bands.method, bands.samples) == ("exact", None)
assert isinstance(solution, srcid.Solution) and trace.name == "T1" and isinstance(solution.warnings, list)
answers["fit"] = [*trace.position, trace.times[2], trace.readings[2], trace.model[2], trace.residual[2]]
answers["probe"] = [*solution.probes["p"], solution.state.values.max()]
answers["bands"] = [bands.total_std["heater"], bands.power_std["leak"][0], bands.probe_std["p"][-1]]
answers["bands of values"] = [*bands.std["heater"].values, *bands.determined["heater"].values]

sources = [problem.function(1.0), problem.function(x, name="leak")]
functional = problem.reduced_functional(0.1, "h1", time_scale=1, length_scale=1)
answers["J"] = [functional(sources), problem.objective(sources, 0.1, "l2"), problem.misfit(sources)]
derivative = functional.derivative()[1]
answers["dJ"] = [derivative(sources[1]), derivative.riesz_representation().norm()]
check = srcid.check_gradient(problem, seed=1)
assert check.passed and check.taylor_rate > 1.9 and check.hand_difference < 1e-8

exact = study.boundary_data(state, model, boundary=2, between="hold")
noisy = study.add_noise(exact, model, delta=1e-3, seed=2, distribution="uniform")
field = srcid.BoundaryField(noisy.times, noisy.points, noisy.values, boundary=2, between="hold", noise=1e-3)
bounded = srcid.InverseProblem(model, field, srcid.Source(bounds=(0, 1))).solve(1e-3, rtol=1e-11)
errors = study.error_norms(bounded, state, 0.2, boundary=2)
answers["study"] = [errors.state, errors.boundary, errors.source, *study.orders([2, 1], [4, 1])]
answers["source condition"] = [study.source_condition(model, t, boundary=2).norm()]

_, axis = plt.subplots()
plot.field(axis, bounded.source, 1.0)
plot.history(axis, state, (0.5, 0.5))
plot.cut(axis, state, 1.0, (0, 0), (1, 1))
plot.convergence(axis, solution)
answers["slope"] = [plot.rates(axis, [4, 2, 1], [16, 4, 1], "errors")]
plt.close("all")
