"""A copper strip on a poor conductor, with all that a reduced model must carry. Run as a script, it checks one."""

import firedrake as fd
import numpy as np

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.io.storage.store import Store
from firedrake_srcid.operators import tangent_linear
from firedrake_srcid.timestepping import reduced

STEPS = 150
SPOTS = {"a": (0.2, 0.9), "b": (0.7, 0.4)}


def always_reduce(patch):
    """However little it saves on so small a mesh."""
    patch(reduced, "is_worth_reducing", lambda *_: True)
    patch(reduced, "reduced_model_pays", lambda *_: True)
    patch(tangent_linear, "reduced_sensitivities_pay", lambda *_: True)


def board(**options):
    mesh, stamps = fd.UnitSquareMesh(24, 24), np.linspace(0, 2, 30)
    x, y = fd.SpatialCoordinate(mesh)
    logged = srcid.series(stamps, np.random.default_rng(0).random(30))
    k, h, edge, start = (srcid.Parameter(name, 1.0, std=0.1) for name in ("k", "h", "edge", "start"))
    return srcid.HeatModel(
        mesh,
        srcid.TimeGrid(2, STEPS),
        conductivity=fd.conditional(y > 0.75, 40, 0.03 * k),
        capacity=fd.conditional(x > 0.5, 1, 0.01),
        initial=20 + start * x,
        boundaries={1: srcid.Boundary(value=21 + edge * logged * y), "all": srcid.Boundary(transfer=h, ambient=20 + t)},
        known_sources=[srcid.KnownSource(logged * x)],
        **options,
    )


def differences(varies="time", **options):
    """Between the reduced model and marching, as shares of each quantity's range; and the solves of the former."""
    model = board(**options)
    x, y = fd.SpatialCoordinate(model.mesh)
    sources = [
        srcid.Source(name, varies=varies, factor=(1 + t) * fd.exp(-30 * ((x - a) ** 2 + (y - b) ** 2)), prior=1.0)
        for name, (a, b) in SPOTS.items()
    ]
    state = model.simulate(*(srcid.SourceFunction(model, source, 20.0) for source in sources))
    sensors = study.sensor_data(state, [(0.3, 1), (1, 0.4), (0.7, 0)], model.time.levels, 1e-3)
    found = []
    for convolution in (True, False):
        settings = {"probes": {"p": (0.5, 0.5)}, "convolution": convolution, "discretisation": False}
        problem = srcid.InverseProblem(model, sensors, sources, **settings)
        solution = problem.solve(1e-3, rtol=1e-11)
        controls, sensitivities = problem.discrete.controls, solution.error_budget.influence.sensitivities
        impulse = controls.split(controls.scatter(np.random.default_rng(1).random(controls.gathered_size)))
        hottest = Store(model.geometry, model.time).put_state(
            problem.experiment.state_solver, solution.load_terms(), [], 9
        )
        found.append(
            {
                "response": problem.experiment.fastest.apply(impulse),
                "baseline": problem.discrete.baseline[0],
                "answer": controls.gather(solution.answer.values),
                "state": model.geometry.gather(solution.state.values),
                "hottest": np.array([hottest["value"], hottest["time"], *hottest["position"]]),
                "probe": solution.probes["p"],
                **{f"slope {index}": rows for index, rows in enumerate(sensitivities.readings)},
                **{f"probe slope {index}": rows for index, rows in enumerate(sensitivities.probes)},
            }
        )
        if convolution:
            solves, passes = model.solver.counter.solves, model.solver.counter.count
            by_sensors = varies == "space" and problem.experiment.fastest.is_convolution
            assert by_sensors or problem.experiment.solver.reduced.loads, "it did not give way"
    assert model.solver.counter.solves == solves and model.solver.counter.count > passes, "only the first is reduced"
    return {key: np.abs(found[0][key] - exact).max() / np.ptp(exact) for key, exact in found[1].items()}, solves


if __name__ == "__main__":
    always_reduce(setattr)
    errors, used = differences(substeps=2, damped_start=True)
    assert used and max(errors.values()) < 1e-6, errors
