"""The measurements of benchmark.py that need Firedrake, and the peers that they are set beside."""

import json
import os
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.adjoint import Control, ReducedFunctional
from firedrake.petsc import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.common.taping import private_tape
from firedrake_srcid.timestepping.linear_solvers import LinearSolver

CONDUCTIVITY = [[3, 1], [1, 2]]
CHOLMOD = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
RTOL = 1e-6
IMPORTING = time.process_time()


def fastest(work: Callable[[], Any], repeats: int) -> float:
    work()
    return min(timed(work)[0] for _ in range(repeats))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    outcome = work()
    return time.perf_counter() - began, outcome


def peak_memory() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def paper_model(cells: int, steps: int, scheme: str = "midpoint") -> srcid.HeatModel:
    return srcid.HeatModel(
        fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1),
        srcid.TimeGrid(1, steps),
        conductivity=CONDUCTIVITY,
        reaction=1,
        initial=0.4,
        boundaries={"all": srcid.Boundary(transfer=1, flux=0.4)},
        scheme=scheme,
    )


def paper_form(u: Any, v: Any) -> Any:
    return (fd.dot(fd.as_matrix(CONDUCTIVITY) * fd.grad(u), fd.grad(v)) + u * v) * fd.dx + u * v * fd.ds


def matrices(model: srcid.HeatModel) -> tuple[Any, Any, Any]:
    """The implicit, explicit and mass matrices of a step."""
    u = fd.TrialFunction(model.space)
    v = fd.TestFunction(model.space)
    storage = fd.Constant(1 / model.time.step) * u * v * fd.dx
    bilinear_form = 0.5 * paper_form(u, v)
    implicit, explicit, mass = (
        fd.assemble(f).petscmat for f in (storage + bilinear_form, storage - bilinear_form, u * v * fd.dx)
    )
    return implicit, explicit, mass


def stock_gradient(model: srcid.HeatModel, reuse: bool) -> tuple[Callable[[], Any], float]:
    """The paper's J on plain pyadjoint, for z = 0, ρ = 0.01 and f = 1."""
    space = model.space
    tau = model.time.step
    new = fd.Function(space)
    old = fd.Function(space).assign(0.4)
    f = fd.Function(space)
    u = fd.TrialFunction(space)
    v = fd.TestFunction(space)
    a, load = fd.system((u - old) / tau * v * fd.dx + paper_form((u + old) / 2, v) - f * v * fd.dx - 0.4 * v * fd.ds)
    sources = [fd.Function(space).assign(1.0) for _ in range(model.time.steps)]
    with private_tape() as tape:
        problem = fd.LinearVariationalProblem(a, load, new, constant_jacobian=True)
        solver = fd.LinearVariationalSolver(problem, solver_parameters=CHOLMOD)
        controls = [Control(s) for s in sources]
        total = 0.0
        for source in sources:
            f.assign(source)
            solver.solve() if reuse else fd.solve(a == load, new)
            total += fd.assemble(tau * new**2 * fd.ds + 0.01 * tau * f**2 * fd.dx)
            old.assign(new)
        functional = ReducedFunctional(total, controls, tape=tape)
    return lambda: (functional(sources), functional.derivative(apply_riesz=True)), float(total)


def bare_steps(model: srcid.HeatModel) -> Callable[[], None]:
    """The triangular solves and matrix products of one gradient, and nothing else."""
    implicit, explicit, mass = matrices(model)
    factor = PETSc.PC().create()
    factor.setOperators(implicit)
    factor.setType("cholesky")
    factor.setFactorSolverType("cholmod")
    (state, rhs) = implicit.createVecs()
    source = implicit.createVecLeft()
    source.set(1.0)

    def one_pass() -> None:
        for _ in range(model.time.steps):
            explicit.mult(state, rhs)
            mass.multAdd(source, rhs, rhs)
            factor.apply(rhs, state)
        for _ in range(model.time.steps):
            explicit.mult(state, rhs)
            factor.apply(rhs, state)

    return one_pass


def gradient() -> dict[str, Any]:
    model = paper_model(48, 80, "paper")
    shape = study.boundary_data(model.simulate(), model, between="hold")
    problem = srcid.InverseProblem(
        model, srcid.BoundaryField(shape.times, shape.points, np.zeros_like(shape.values), between="hold")
    )
    functional = problem.reduced_functional(0.01)
    f = problem.function(1.0)
    (stock, value) = stock_gradient(model, True)
    (naive, _) = stock_gradient(model, False)
    bare = bare_steps(model)
    assert np.isclose(functional(f), value, rtol=1e-10), "the peer must compute the same J"
    pairs = [
        (fastest(lambda: (functional(f), functional.derivative(apply_riesz=True)), 5), fastest(bare, 5))
        for _ in range(6)
    ]
    taped, limit = np.min(pairs, axis=0)
    return {"taped": taped, "limit": limit, "stock": fastest(stock, 2), "naive": fastest(naive, 1)}


def edge_positions(count: int) -> list[list[float]]:
    along = np.linspace(-1, 1, count // 4 + 2)[1:-1].round(4).tolist()
    return [place for s in along for place in ([s, -1.0], [1.0, s], [-s, 1.0], [-1.0, -s])]


def heater_problem(model: srcid.HeatModel, sensors: list[srcid.Sensor], varies: str) -> srcid.InverseProblem:
    return srcid.InverseProblem(
        model, sensors, srcid.Source(varies=varies, factor=spot(model) if varies == "time" else 1.0)
    )


def spot(model: srcid.HeatModel) -> Any:
    x, y = fd.SpatialCoordinate(model.mesh)
    return fd.exp(-8 * ((x - 0.3) ** 2 + y**2))


def heater_readings(cells: int, steps: int, count: int) -> list[srcid.Sensor]:
    fine = paper_model(cells, steps)
    heater = srcid.SourceFunction(fine, srcid.Source(varies="time", factor=spot(fine)), 10 * fd.sin(9 * t) ** 2)
    return study.sensor_data(fine.simulate(heater), edge_positions(count), fine.time.levels, noise=0.002)


class ScipyPeer:
    """The same problem and the same CG, written plainly on SciPy's sparse LU."""

    def __init__(self, model: srcid.HeatModel, sensors: list[srcid.Sensor], varies: str) -> None:
        implicit, self.explicit, self.mass = (sparse.csr_array(m.getValuesCSR()[::-1]) for m in matrices(model))
        self.lu = splu(sparse.csc_matrix(implicit), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        v = fd.TestFunction(model.space)
        self.tau = model.time.step
        self.steps = model.time.steps
        self.flux = fd.assemble(0.4 * v * fd.ds).dat.data_ro.copy()
        self.heater = fd.assemble(spot(model) * v * fd.dx(degree=4)).dat.data_ro.copy() if varies == "time" else None
        hats = srcid.State(model, np.eye(len(self.flux))).sample([np.array(sensor.position) for sensor in sensors])
        self.read = sparse.csr_array(hats.T)
        self.spread = sparse.csr_array(hats)
        self.readings = np.column_stack([sensor.values for sensor in sensors])[1:]

    def forward(self, f: np.ndarray, given: float = 0.0) -> np.ndarray:
        u = np.full(len(self.flux), 0.4 * given)
        seen = np.empty_like(self.readings)
        for n in range(self.steps):
            load = self.mass @ f[n] if self.heater is None else f[n] * self.heater
            u = self.lu.solve(self.explicit @ u + (load + self.flux if given else load))
            seen[n] = self.read @ u
        return seen

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        p = np.zeros(len(self.flux))
        gradient = np.empty((self.steps, len(p) if self.heater is None else 1))
        for n in reversed(range(self.steps)):
            p = self.lu.solve(self.explicit @ p + self.spread @ residual[n])
            gradient[n] = p if self.heater is None else self.heater @ p / 4
        return gradient

    def metric(self, f: np.ndarray) -> np.ndarray:
        return self.tau * (np.array([self.mass @ row for row in f]) if self.heater is None else 4 * f)

    def solve(self, weight: float) -> tuple[np.ndarray, int]:
        f = np.zeros((self.steps, len(self.flux) if self.heater is None else 1))
        residual = self.forward(f, 1.0) - self.readings
        direction = 0 * f
        last = 0 * f
        last_square = np.inf
        first = None
        iteration = 0
        while True:
            g = 2 * (self.adjoint(residual) + weight * f)
            dual = self.metric(g)
            square = np.vdot(dual, g)
            first = first or square
            if square <= RTOL**2 * first:
                break
            direction = (square - np.vdot(dual, last)) / last_square * direction - g
            image = self.forward(direction)
            dual = self.metric(direction)
            slope = self.tau * np.vdot(image, residual) + weight * np.vdot(dual, f)
            step = -slope / (self.tau * np.vdot(image, image) + weight * np.vdot(dual, direction))
            f = f + step * direction
            residual = residual + step * image
            last = g
            last_square = square
            iteration += 1
        return f, iteration


def solve(varies: str, count: int) -> dict[str, Any]:
    """Both are timed from the mesh to the answer, at the weight that `auto` chooses."""
    sensors = heater_readings(64, 4000, count)
    weight = heater_problem(paper_model(48, 4000), sensors, varies).solve(rtol=1e-2).weight
    model = paper_model(48, 4000)
    peer = ScipyPeer(model, sensors, varies)
    ours, solution = timed(lambda: heater_problem(model, sensors, varies).solve(weight, rtol=RTOL))
    theirs, (f, iterations) = timed(lambda: peer.solve(weight))
    return {
        "ours": ours,
        "scipy": theirs,
        "iterations": solution.iterations,
        "scipy_iterations": iterations,
        "difference": solution.source.distance(solution.source.like(f)) / solution.source.norm(),
        "pair": fastest(lambda: peer.adjoint(peer.forward(f)), 2),
        "positions": edge_positions(count),
    }


def record(steps: int) -> dict[str, Any]:
    heater_problem(paper_model(24, 10), heater_readings(6, 10, 8), "time").solve()
    sensors = heater_readings(6, steps, 8)
    seconds, _ = timed(lambda: heater_problem(paper_model(24, steps), sensors, "time").solve())
    return {"seconds": seconds, "memory": peak_memory()}


def rough() -> dict[str, Any]:
    """A disc that is switched on and off. Each penalty is timed from the model, at about the weight that suits it."""
    model = paper_model(20, 46)
    fine = paper_model(40, 92)
    x, y = fd.SpatialCoordinate(fine.mesh)
    disc = fd.conditional((x - 0.4) ** 2 + (y - 0.3) ** 2 < 0.2, 5, 0) * fd.conditional(abs(t - 0.45) < 0.25, 1, 0)
    sensors = study.sensor_data(fine.simulate(disc), edge_positions(16), model.time.levels, noise=0.002)

    def solved(penalty: str, weight: float) -> None:
        assert srcid.InverseProblem(model, sensors).solve(weight, penalty).converged

    weights = {"l2": 1e-3, "tv": 1e-4, "l1": 5e-3}
    seconds = {penalty: fastest(partial(solved, penalty, weight), 1) for penalty, weight in weights.items()}
    return seconds | {"values": model.time.steps * model.space.dim()}


def smooth(steps: int) -> dict[str, Any]:
    sensors = heater_readings(12, steps, 8)
    found = {}
    heater_problem(paper_model(12, 10), heater_readings(6, 10, 8), "time").solve()
    for penalty in ("l2", "h1", "h2", "tv"):
        problem = heater_problem(paper_model(12, steps), sensors, "time")
        found[penalty], solution = timed(partial(problem.solve, penalty=penalty))
        truth = problem.function(10 * fd.sin(9 * t) ** 2)
        found[f"{penalty} error"] = solution.source.distance(truth) / truth.norm()
    return found


def limit(problem: str, written: int) -> dict[str, Any]:
    """The parts of a run that nothing could spare, and one of its time steps."""
    case = srcid.read_problem(problem)
    making = timed(lambda: case.model)[0] + IMPORTING
    experiment = case.problem.experiment
    reducing, _ = timed(lambda: experiment.fastest)
    stepper = experiment.solver.stepper
    step = stepper.matrices.step(0)
    load = experiment.terms[0].load_operator.expansion.terms[0][1]
    solved = step.implicit.createVecRight()
    stages = stepper.given_stages(experiment.time_stepped.load_terms_of_change([np.ones((stepper.steps, 1))] * 3))

    def write() -> None:
        with (Path(problem).parent / "bytes").open("wb") as stream:
            stream.write(bytes(written))
            os.fsync(stream.fileno())

    return {
        "mesh": making,
        "reducing": reducing,
        "factorisation": timed(lambda: LinearSolver(step.implicit, 3, srcid.LinearOptions()))[0],
        "solves": case.model.solver.counter.solves,
        "solve": fastest(lambda: step.solver.solve(load, solved), 10),
        "step": timed(lambda: sum(1 for _ in islice(stages, 401)))[0] / 400,
        "writing": timed(write)[0],
    }


def time_step(cells: int) -> dict[str, Any]:
    mesh = fd.UnitCubeMesh(cells, cells, cells)
    steps = 30
    x, y, z = fd.SpatialCoordinate(mesh)
    cooled = {"all": srcid.Boundary(transfer=1)}
    iterative = srcid.LinearOptions("iterative")
    model = srcid.HeatModel(mesh, srcid.TimeGrid(steps / 200, steps), boundaries=cooled, linear=iterative)
    factor = fd.exp(-40 * ((x - 0.5) ** 2 + (y - 0.3) ** 2 + (z - 0.8) ** 2))
    heater = srcid.SourceFunction(model, srcid.Source(varies="time", factor=factor), 1.0)
    return {"step": fastest(lambda: model.simulate(heater), 2) / steps, "memory": peak_memory()}


if __name__ == "__main__":
    cases: dict[str, Callable[..., Any]] = {
        case.__name__: case for case in (gradient, solve, record, rough, smooth, limit, time_step)
    }
    found = cases[sys.argv[1]](*json.loads(sys.argv[2]))
    PETSc.Sys.Print(json.dumps(found))
