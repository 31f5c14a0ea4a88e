"""The nonlinear measurements of benchmark.py, and stock pyadjoint's gradient of the same problems."""

import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

import firedrake as fd
import ufl
from benchmark_cases import fastest, peak_memory, timed
from firedrake.adjoint import Control, ReducedFunctional

import firedrake_srcid as srcid
from firedrake_srcid import study, t, u
from firedrake_srcid.common.taping import private_tape

RADIUS = 0.00625
EMISSIVITY = 0.8
SIGMA = 5.670374419e-8
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "petsc"}
PLACES = [(0.01, 0.0), (0.04, 0.0), (0.05, 0.02), (0.03, 0.05), (0.0, 0.03), (0.015, 0.05)]


def conductivity(temperature: Any) -> Any:
    return 14.2 + 0.0165 * temperature


def capacity(temperature: Any) -> Any:
    return 8420 * (440 + 0.21 * temperature)


def hot_model(mesh: Any, end: float, steps: int, **values: Any) -> srcid.HeatModel:
    material = {"capacity": capacity(u), "conductivity": conductivity(u)}
    return srcid.HeatModel(mesh, srcid.TimeGrid(end, steps), **material, units="C", **values)


def stock_gradient(
    model: srcid.HeatModel, initial: float, loss: Callable[..., Any], weight: Any, sizes: Sequence[float]
) -> float:
    """Seconds for a misfit and its derivative, with one reused solver and a control for each step and history."""
    space = model.space
    reals = fd.FunctionSpace(model.mesh, "R", 0)
    tau = model.time.step
    new = fd.Function(space).assign(initial)
    old = fd.Function(space).assign(initial)
    v = fd.TestFunction(space)
    now = [fd.Function(reals) for _ in sizes]
    mean = (new + old) / 2
    stored = capacity(mean) * (new - old) / tau * v + conductivity(mean) * fd.dot(fd.grad(mean), fd.grad(v))
    residual = stored * weight * fd.dx(degree=4) + loss(mean, v * weight, *now)
    values = [[fd.Function(reals).assign(size) for size in sizes] for _ in range(model.time.steps)]
    flat = [value for row in values for value in row]
    with private_tape() as tape:
        solver = fd.NonlinearVariationalSolver(fd.NonlinearVariationalProblem(residual, new), solver_parameters=LU)
        controls = [Control(value) for value in flat]
        misfit = 0.0
        for row in values:
            for function, value in zip(now, row):
                function.assign(value)
            solver.solve()
            misfit += fd.assemble(tau * new**2 * fd.ds)
            old.assign(new)
        functional = ReducedFunctional(misfit, controls, tape=tape)
    return fastest(lambda: (functional(flat), functional.derivative()), 1)


def rod_model(cells: int, steps: int, **values: Any) -> srcid.HeatModel:
    return hot_model(fd.IntervalMesh(cells, RADIUS), 40, steps, initial=850, symmetry="cylindrical", **values)


def rod_inversion(steps: int) -> Callable[..., srcid.Solution]:
    boiling = 250 + 3400 * fd.exp(-(((u - 520) / 120) ** 2)) + 250 * ufl.max_value(0, 1 - u / 400)
    state = rod_model(80, 2 * steps, boundaries={2: srcid.Boundary(transfer=boiling, ambient=40)}).simulate()
    sensors = study.sensor_data(state, [0.0], srcid.TimeGrid(40, steps).levels, 0.3)
    source = srcid.Source("h", boundary=2, varies="time", factor=40 - u)

    def invert(**settings: Any) -> srcid.Solution:
        return srcid.InverseProblem(rod_model(40, steps), sensors, source).solve(penalty="h1", **settings)

    return invert


def compared(invert: Callable[..., srcid.Solution], stock: float) -> dict[str, Any]:
    invert(weight=1.0, max_iterations=0)  # compiles the kernels
    seconds, solution = timed(invert)
    assert solution.converged
    return {"ours": seconds, "iterations": solution.iterations, "stock": stock}


def rod() -> dict[str, Any]:
    model = rod_model(40, 400)
    radius = fd.SpatialCoordinate(model.mesh)[0]
    stock = stock_gradient(model, 850, lambda mean, v, h: h * (mean - 40) * v * fd.ds(2), radius, [1000.0])
    return compared(rod_inversion(400), stock)


def spots(mesh: Any) -> list[Any]:
    x, y = fd.SpatialCoordinate(mesh)
    return [1e8 * fd.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.008**2) for a, b in ((0.012, 0.012), (0.035, 0.04))]


def plate_and_heaters(cells: int, steps: int) -> tuple[srcid.HeatModel, list[srcid.Source]]:
    radiating = {"all": srcid.Boundary(emissivity=EMISSIVITY, surroundings=20)}
    model = hot_model(fd.SquareMesh(cells, cells, 0.05), 200, steps, initial=20, boundaries=radiating)
    return model, [srcid.Source(name, varies="time", factor=spot) for name, spot in zip("ab", spots(model.mesh))]


def plate() -> dict[str, Any]:
    fine, heaters = plate_and_heaters(64, 160)
    histories = fd.sin(t / 40) ** 2, fd.exp(-(((t - 90) / 40) ** 2))
    state = fine.simulate(*(srcid.SourceFunction(fine, *pair) for pair in zip(heaters, histories)))
    model = plate_and_heaters(48, 80)[0]
    sensors = study.sensor_data(state, PLACES, model.time.levels, 0.3)

    def invert(**settings: Any) -> srcid.Solution:
        model, heaters = plate_and_heaters(48, 80)
        return srcid.InverseProblem(model, sensors, heaters).solve(penalty="h1", **settings)

    def loss(mean: Any, v: Any, *powers: Any) -> Any:
        heating = sum(power * spot for power, spot in zip(powers, spots(model.mesh)))
        return EMISSIVITY * SIGMA * ((mean + 273.15) ** 4 - 293.15**4) * v * fd.ds(degree=4) - heating * v * fd.dx(
            degree=4
        )

    return compared(invert, stock_gradient(model, 20, loss, 1.0, [0.5, 0.5]))


def growth(steps: int) -> dict[str, Any]:
    invert = rod_inversion(steps)
    invert(weight=1.0, max_iterations=0)
    return {"seconds": timed(lambda: invert(weight=1e-8))[0], "memory": peak_memory()}


if __name__ == "__main__":
    cases: dict[str, Callable[..., Any]] = {case.__name__: case for case in (rod, plate, growth)}
    print(json.dumps(cases[sys.argv[1]](*json.loads(sys.argv[2]))))
