"""The public names, arguments and members that this release added. It leaves what it found in `answers`."""

from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation, set_working_tape

import firedrake_srcid as srcid
from firedrake_srcid import study, t, u

HERE = Path(__file__).parent
part = srcid.grid_mesh(srcid.Axis([0, 0.01, 0.02], [4, 6], growth=[1, 1.1], layers=["skin", "core"]))
board = srcid.read_mesh(HERE / "chips/board.msh", 1e-3, where={"low": "z < 1e-6"}, join=True)
log = srcid.read_log(HERE / "coldplate/supply.csv", delimiter=",")
assert isinstance(part, srcid.Part) and isinstance(log, srcid.Log) and board.warnings == log.warnings == []
assert board.boundaries["low"] and board.regions["cpu"] and log.names == list(log.units) == ["U", "I"]
answers = {
    "files": [1e6 * board.describe()["volume"], len(board.notes), len(log.notes), log["U"].mean()],
    "log": [log.describe()["rows"], log.times[-1]],
}

grid = srcid.TimeGrid(200.0, 20)
amps = srcid.series([0, 90, 200], [1, 3, 2])


def wall(transfer, gain=1.0, **more):
    cooled = srcid.Boundary(transfer=transfer, ambient=20, capacity=100)
    return srcid.HeatModel(
        part.mesh,
        grid,
        **{"capacity": 2e6, "conductivity": 15, "initial": "steady", **more},
        reaction=50,
        ambient=20,
        boundaries={part.boundaries["right"]: cooled},
        regions={part.regions["core"]: srcid.Material(ambient=25)},
        known_sources=[srcid.KnownSource(srcid.at_stamps(2e4 * gain * amps**2), region=part.regions["core"])],
        linear=srcid.LinearOptions(memory=0.5),
        units="C",
        substeps=2,
        damped_start=False,
    )


left = part.boundaries["left"]
flux = srcid.Source("flux", varies="time", boundary=left, penalty="h1")
truth = srcid.SourceFunction(wall(400.0), flux, 1e4 * fd.sin(np.pi * t / 200) ** 2)
answers["remainder"] = truth.like(srcid.remainder(t, 50)).values
hot = wall(400.0, conductivity=srcid.table([[0, 15], [100, 20]]), capacity=2e6 + 1e3 * u, velocity=[1e-5])
answers["nonlinear"] = hot.simulate(truth).sample([0.0, 0.02])[-1]

sensors = study.sensor_data(wall(400.0).simulate(), [[0.002], [0.018]], grid.levels, noise=0.01, seed=1)
h, gain = srcid.Parameter("h", 300, fit=True, bounds=(0, 1000)), srcid.Parameter("gain", 1, std=0.02)
lag = srcid.Parameter("lag", 0.5, std=0.1, correlations={"gain": 0.3})
sensors[1] = srcid.Sensor("mean", None, grid.levels, sensors[1].values, region=part.regions["core"], lag=lag)
plain = {"discretisation": False, "from_fit": False}
calibration = srcid.InverseProblem(wall(h, gain), sensors, [], parameters=[srcid.Parameter("spare", 2)], **plain)
found = calibration.solve().parameters
assert found["h"].fitted and not found["gain"].fitted and set(found["h"].budget) >= {"noise", "gain", "lag"}
answers["fit"] = [found["h"].value]
answers["given"] = [found["spare"].value, found["gain"].std, found["lag"].correlations["gain"]]

with set_working_tape():
    continue_annotation()
    control = Control(h)
    by_h = ReducedFunctional(calibration.misfit(), control)
    pause_annotation()
    answers["misfit"], answers["its derivative"] = [by_h(h.like(350))], [float(by_h.derivative())]

sensors = study.sensor_data(wall(400.0).simulate(truth), [[0.002], [0.018]], grid.levels, noise=0.01, seed=2)
inside = srcid.Source("inside", varies="time", region=part.regions["skin"])
problem = srcid.InverseProblem(wall(400.0, gain), sensors, [srcid.Source("flux", varies="time", boundary=left), inside], **plain)
solution = problem.solve(1e-11, "h2 + 0.03*l2", rtol=1e-11, progress=False)
bands = solution.uncertainty()
assert solution.penalty == "h2 + 0.03*l2" and solution.candidates == solution.notes == problem.notes == []
assert solution.seconds > 0 and set(bands.undetermined_since) == set(bands.discretisation_parts) == {"flux", "inside"}
answers["sum of penalties"], answers["budget"] = solution.sources["flux"].values, [bands.budget["flux"]["gain"]]
assert srcid.check_gradient(problem, penalty="h1", time_scale=50, length_scale=1).passed
least = srcid.conjugate_gradient(problem.reduced_functional(1e-9), verify=False, progress=False)
answers["conjugate gradient"] = least.minimiser[0].values

result = srcid.save(solution, "saved", levels=3)
assert isinstance(result, srcid.Result) and result.temperature("flux") is None
answers["thinned"] = [*result.state_levels, *result.state[:, 0]]

chosen = srcid.InverseProblem(wall(400.0), sensors, srcid.Source(varies="time", boundary=left)).solve(penalty="auto")
assert chosen.candidates[0].penalty == chosen.penalty and chosen.candidates[0].score == 1
answers["error with auto"] = [chosen.source.distance(truth) / truth.norm()]

plan = srcid.plan_sensors(
    wall(400.0), flux, {"flux": truth}, 1, 0.01, on="all", kept=(), penalty="h1", time_scale=50, convolution=True
)
assert isinstance(plan, srcid.Plan) and plan.names == ["T1"]
plan.draw("plan.png")
answers["plan"] = [*plan.positions[0], *plan.next_position, plan.errors["flux"], plan.next_errors["flux"]]
answers["planned size"] = [plan.sizes["flux"]]

loaded = srcid.read_parameters(HERE / "coldplate/calibration")
answers["loaded"] = [loaded["lag"].value, loaded["h"].std, loaded["h"].correlations["k_pad"]]

case = srcid.read_problem(HERE / "wall/problem.toml")
assert isinstance(case, srcid.Case) and case.parameters == {} and case.notes == [] and case.problem.model is case.model
answers["case"] = case.solve(1e-10, "h1", checkpoint="state", rtol=1e-10).source.values[::20]
assert case.check_gradient(seed=1).passed
answers["simulated"] = srcid.read_problem(HERE / "wall/problem.toml", simulating=True).simulate("made", 0.1, 3).state[-1]
answers["planned in a file"] = case.plan(1, 0.05, on="left").positions[0] + [1]
