"""Parameters and Functions as controls, against differences of models that are built from plain numbers."""

import firedrake as fd
import numpy as np
import pyadjoint as adjoint
import pytest
from support import random_function

import firedrake_srcid as srcid
from firedrake_srcid import t
from firedrake_srcid.common.taping import private_tape

GRID, STAMPS = srcid.TimeGrid(1.0, 4), np.array([0.0, 0.2, 0.45, 0.5, 0.8, 1.0])
LOGGED = srcid.series(STAMPS, [0.3, 1.0, -0.5, 0.2, 0.9, 0.1])
STARTS = {
    "capacity": 1.3, "conductivity": 0.7, "reaction": 0.4, "ambient": 0.2, "initial": 0.5, "transfer": 2.0,
    "outside": 0.3, "flux": 0.6, "can": 0.1, "value": 0.8, "known": 1.5, "formula": 0.4, "factor": 2.0,
    "position": 0.37, "offset": 0.1, "lag": 0.3,
}  # fmt: skip
SENSORS_OWN = ("position", "offset", "lag")


@pytest.fixture(scope="module")
def mesh():
    return fd.UnitIntervalMesh(5)


def rig(mesh, p, route="taped", steady=False, scheme="midpoint"):
    """Every kind of value, each with one entry of `p`."""
    (x,) = fd.SpatialCoordinate(mesh)
    cooled = srcid.Boundary(transfer=p["transfer"], ambient=p["outside"], flux=p["flux"] * (1 + t), capacity=p["can"])
    heating = p["known"] ** 2 * x + srcid.at_stamps(abs(LOGGED - p["formula"]))
    model = srcid.HeatModel(
        mesh,
        GRID,
        **{key: p[key] for key in ("capacity", "conductivity", "reaction", "ambient")},
        initial="steady" if steady else fd.sin(p["initial"] + x),
        boundaries={1: cooled, 2: srcid.Boundary(value=p["value"] ** 2 + p["value"] * t)},
        known_sources=[srcid.KnownSource(heating)],
        scheme=scheme,
    )
    mounted = {key: p[key] for key in ("offset", "lag")}
    sensors = [
        srcid.Sensor("a", [p["position"]], STAMPS, np.cos(STAMPS), **mounted),
        srcid.Sensor("b", None, STAMPS, STAMPS, region="all"),
    ]
    source = srcid.Source(factor=fd.exp(-p["factor"] * x), prior=0.3)
    return srcid.InverseProblem(model, sensors, source, gradient=route)


def numbers(**changed):
    return {key: value if key in SENSORS_OWN else fd.Constant(value) for key, value in (STARTS | changed).items()}


@pytest.mark.slow
@pytest.mark.parametrize("steady", [False, True])
def test_each_kind_of_parameter_has_its_derivative_by_both_routes(mesh, steady):
    parameters = {name: srcid.Parameter(name, value) for name, value in STARTS.items()}
    derivatives = {}
    for route in ("stepwise", "taped"):
        problem = rig(mesh, parameters, route, steady)
        f = random_function(problem, 0)
        with private_tape():
            controls = [adjoint.Control(control) for control in (f, *parameters.values())]
            functional = adjoint.ReducedFunctional(problem.objective(f, 0.1), controls)
        derivatives[route] = [float(value) for value in functional.derivative()[1:]]
        directions = [random_function(problem, 1), *(p.like(0.3 * p.value) for p in parameters.values())]
        assert adjoint.taylor_test(functional, [f, *parameters.values()], directions) > 1.95
    assert derivatives["taped"] == pytest.approx(derivatives["stepwise"], rel=1e-9, abs=1e-13)
    for (name, value), derivative in zip(STARTS.items(), derivatives["taped"]):
        above, below = (rig(mesh, numbers(**{name: value + h}), steady=steady).misfit(f) for h in (1e-5, -1e-5))
        assert derivative == pytest.approx((above - below) / 2e-5, rel=1e-6), name
        assert derivative or (steady and name == "initial")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("uses", "space", "options"),
    [
        (("conductivity", "capacity"), ("DG", 0), {}),
        (("transfer", "factor", "known"), ("CG", 1), {"steady": True}),
        (("initial",), ("CG", 2), {}),
        (("initial",), ("DG", 0), {"scheme": "paper"}),
        (("conductivity", "initial"), ("R", 0), {}),
    ],
)
@pytest.mark.parametrize("route", ["taped", "stepwise"])
def test_a_function_can_be_a_control(mesh, uses, space, options, route):
    q, h = (fd.Function(fd.FunctionSpace(mesh, *space)) for _ in range(2))
    q.dat.data[:], h.dat.data[:] = 1 + np.random.default_rng(0).random((2, len(q.dat.data)))

    def misfit(q):
        problem = rig(mesh, numbers() | dict.fromkeys(uses, q), route, **options)
        return problem.misfit(problem.function(1.0))

    above, below = (misfit(q.copy(deepcopy=True).assign(q + step * h)) for step in (1e-5, -1e-5))
    with private_tape():
        control = adjoint.Control(q)
        functional = adjoint.ReducedFunctional(misfit(q), control)
    assert h._ad_dot(functional.derivative()) == pytest.approx((above - below) / 2e-5, rel=1e-6)
    assert functional.tlm(h) == pytest.approx((above - below) / 2e-5, rel=1e-6)
    assert adjoint.taylor_test(functional, q, h._ad_mul(0.1)) > 1.95


def cooling(mesh, readings, route="taped", **values):
    model = srcid.HeatModel(mesh, srcid.TimeGrid(0.1, 10), **values)
    places = np.linspace(0, 1, 6)
    sensors = [srcid.Sensor(str(x), x, model.time.levels, row) for x, row in zip(places, readings)]
    return srcid.InverseProblem(model, sensors, gradient=route), places


def test_the_conjugate_gradient_finds_an_initial_value(mesh):
    truth = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.cos(3 * fd.SpatialCoordinate(mesh)[0]))
    problem, places = cooling(mesh, np.zeros((6, 11)), initial=truth)
    readings, q = problem.model.simulate().sample(places).T, fd.Function(truth.function_space())
    with private_tape():
        problem = cooling(mesh, readings, initial=q)[0]
        functional = adjoint.ReducedFunctional(problem.misfit(problem.function()), adjoint.Control(q))
    assert srcid.conjugate_gradient(functional, 1e-10).minimiser.dat.data_ro == pytest.approx(truth.dat.data_ro)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["taped", "stepwise", "hand"])
def test_what_a_route_cannot_give_is_refused(mesh, route):
    k = srcid.Parameter("k", 0.5)
    problem = cooling(mesh, np.ones((6, 11)), route, conductivity=k, initial=fd.SpatialCoordinate(mesh)[0])[0]
    with private_tape():
        functional = adjoint.ReducedFunctional(problem.misfit(problem.function()), adjoint.Control(k))
    if route == "hand":
        with pytest.raises(srcid.InputError, match="by the sources only"):
            functional.derivative()
        return
    above, below, middle = (functional(k.like(value)) for value in (0.501, 0.499, 0.5))
    functional.derivative()
    if route == "stepwise":
        assert functional.hessian(k.like(1.0)) == pytest.approx((above - 2 * middle + below) / 1e-6, rel=1e-4)
    else:
        with pytest.raises(srcid.InputError, match="only first derivatives"):
            functional.hessian(k.like(1.0))


@pytest.mark.parametrize("optimiser", ["scipy", "tao"])
def test_pyadjoints_optimisers_take_a_parameter(mesh, optimiser):
    k, ramp = srcid.Parameter("k", 0.5), fd.SpatialCoordinate(mesh)[0]
    problem, places = cooling(mesh, np.zeros((6, 11)), conductivity=0.8, initial=ramp)
    problem = cooling(mesh, problem.model.simulate().sample(places).T, conductivity=k, initial=ramp)[0]
    with private_tape():
        functional = adjoint.ReducedFunctional(100 * problem.misfit(problem.function()), adjoint.Control(k))
    if optimiser == "scipy":
        found = adjoint.minimize(functional, bounds=[0.1, 5.0])
    else:
        found = adjoint.TAOSolver(adjoint.MinimizationProblem(functional), {"tao_type": "lmvm"}).solve()
    assert float(found) == pytest.approx(0.8, rel=1e-3) and k.value == 0.5
