import json
import tomllib
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from scipy import linalg
from support import ROD, plate, rod

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.uncertainty.planning import expected

STEPS, NOISE, SIZES = 40, 2e-4, {"a": 1.0, "b": 2.0, "c": 0.5, "d": 1.0}
SPOTS = [(0.15, 0.2), (0.8, 0.3), (0.45, 0.85), (0.9, 0.8)]


def board(cells):
    return plate(cells, STEPS, conductivity=0.3, boundaries={"all": srcid.Boundary(transfer=1)}, substeps=1)


def heaters(model):
    x, y = fd.SpatialCoordinate(model.mesh)
    factors = [fd.exp(-fd.Constant(60) * ((x - fd.Constant(a)) ** 2 + (y - fd.Constant(b)) ** 2)) for a, b in SPOTS]
    return [srcid.Source(name, varies="time", factor=factor) for name, factor in zip(SIZES, factors)]


@pytest.fixture(scope="module")
def planned():
    model = board(32)
    return model, srcid.plan_sensors(model, heaters(model), SIZES, 4, NOISE)


def test_its_places_beat_the_best_of_100_random_choices(planned):
    model, plan = planned
    along = np.linspace(0, 1, 33)[:-1].tolist()
    places = [place for s in along for place in ([s, 0], [1, s], [1 - s, 1], [0, 1 - s])]
    kernels = [
        model.simulate(srcid.SourceFunction(model, source, size * np.eye(STEPS)[0])).sample(places)
        for source, size in zip(heaters(model), SIZES.values())
    ]

    def errors(chosen):
        seen = np.block(
            [[linalg.toeplitz(kernel[1:, place], np.zeros(STEPS)) for kernel in kernels] for place in chosen]
        )
        variances = np.diag(np.linalg.inv(seen.T @ seen / NOISE**2 + np.eye(4 * STEPS)))
        return np.sqrt(variances.reshape(4, STEPS).mean(axis=1))

    ours, random = [places.index(position) for position in plan.positions], np.random.default_rng(0)
    by_chance = [np.linalg.norm(errors(random.choice(len(places), 4, replace=False))) / 2 for _ in range(100)]
    print(f"planned {np.linalg.norm(errors(ours)) / 2:.3f}; random {min(by_chance):.3f}, {np.median(by_chance):.3f}")
    assert np.linalg.norm(errors(ours)) / 2 < min(by_chance)
    assert list(plan.errors.values()) == pytest.approx(errors(ours), rel=1e-6)
    assert list(plan.next_errors.values()) == pytest.approx(errors([*ours, places.index(plan.next_position)]), rel=1e-6)


def test_simulated_solves_have_the_error_that_it_predicts(planned):
    """Their readings come from a finer mesh, and their weight from the usual rule."""
    (model, plan), fine, squares = planned, board(64), []
    for seed in range(4):
        truths = np.random.default_rng(seed).standard_normal((4, STEPS)) * np.array(list(SIZES.values()))[:, None]
        state = fine.simulate(*(srcid.SourceFunction(fine, *pair) for pair in zip(heaters(fine), truths)))
        sensors = study.sensor_data(state, plan.positions, model.time.levels, NOISE, seed)
        found = srcid.InverseProblem(model, [replace(s, noise=NOISE) for s in sensors], heaters(model)).solve().sources
        squares.append(
            [np.mean((found[name].values - truth) ** 2) / SIZES[name] ** 2 for name, truth in zip(SIZES, truths)]
        )
    print("predicted", plan.errors, "found", np.sqrt(np.mean(squares, axis=0)))
    assert np.sqrt(np.mean(squares, axis=0)) == pytest.approx(list(plan.errors.values()), rel=0.3)


def test_samples_give_the_same_error(planned, monkeypatch):
    model, plan = planned
    monkeypatch.setattr(expected, "EXACT_UP_TO", 0)
    sampled = srcid.plan_sensors(model, heaters(model), SIZES, 4, NOISE)
    assert sampled.errors == pytest.approx(plan.errors, rel=0.1)
    for name, error in sampled.next_errors.items():
        assert error <= sampled.errors[name] and error == pytest.approx(plan.next_errors[name], rel=0.1)


def test_a_smooth_penalty_predicts_the_error_of_solves_with_it():
    model, source, exact = rod(20, 200), srcid.Source(varies="time", boundary=1), fd.sin(7 * t) + abs(t - 0.4)
    plan = srcid.plan_sensors(model, source, {"source": exact}, 1, 0.003, on=2, penalty="h1")
    state, errors = model.simulate(srcid.SourceFunction(model, source, exact)), []
    for seed in range(6):
        sensors = study.sensor_data(state, plan.positions, model.time.levels, 0.003, seed)
        errors.append(srcid.InverseProblem(model, sensors, source).solve(penalty="h1").source.distance(exact))
    assert plan.positions == [[1.0]] and plan.next_position is None
    assert 0.5 < np.mean(errors) / (plan.errors["source"] * plan.sizes["source"]) < 1.5


def test_a_nonlinear_model_is_linearised_about_the_exact_value():
    """With the factor 1 − u, a source shows the less, the nearer it has brought the body to 1."""
    model, source = rod(4, 10, boundaries={}), srcid.Source(varies="time", factor=1 - srcid.u)
    weak, strong = (srcid.plan_sensors(model, source, {"source": size}, 1, 1e-4 * size) for size in (0.01, 4.0))
    assert strong.errors["source"] > 5 * weak.errors["source"]


PLATE = """
[mesh]
rectangle = [[0, 0], [2, 1]]
cells = [8, 4]
[time]
end = 1
steps = 12
[[source]]
name = "west"
varies = "time"
factor = "exp(-9*((x - 0.25)**2 + (y - 0.8)**2))"
exact = "1 + t"
[[source]]
name = "east"
varies = "time"
factor = "exp(-9*((x - 1.75)**2 + (y - 0.8)**2))"
exact = "2"
"""


def test_the_command_needs_no_data_keeps_sensors_and_prints_a_table_to_paste(srcid_command, tmp_path):
    (problem := tmp_path / "problem.toml").write_text(PLATE)
    words = ("plan", problem, "--noise", 1e-3, "--sensors")
    status, screen, _ = srcid_command(*words, 2, "--on", "bottom", "--json", "-o", tmp_path / "drawn")
    (left, left_y), (right, right_y) = sorted(json.loads(screen)["positions"])
    assert status == 0 and left < 0.5 and right > 1.5 and left_y == right_y == 0
    assert (tmp_path / "drawn/plan.png").read_bytes().startswith(b"\x89PNG")

    data = '[data]\nfile = "made/readings.csv"\n'
    problem.write_text(PLATE + data + '[data.sensors]\nT1 = { position = [0.25, 1], lag = 0.01 }\n"a b" = [0, 1]\n')
    status, screen, _ = srcid_command(*words, 1)
    sensors = tomllib.loads(screen)["data"]["sensors"]
    assert (
        status == 0 and list(sensors) == ["T1", "a b", "T2"] and sensors["T1"]["lag"] == 0.01 and sensors["T2"][0] > 1.5
    )
    problem.write_text(PLATE + data + screen)
    assert srcid_command("simulate", problem, "-o", tmp_path / "made")[0] == 0


@pytest.mark.parametrize(
    "change, flags, message",
    [
        (("", ""), ["--noise", 0], "noise must be positive"),
        (("", ""), ["--on", "lefft"], "Did you mean 'left'"),
        (("", ""), ["--sensors", 3], "only 0 free vertices"),
        (('varies = "time"', 'varies = "space-time"'), [], 'needs varies = "time"'),
        (('exact = "1 + sin(3*t)"', ""), [], "plan need the value of every source"),
        (("far = [1.0]", "far = [0.5]"), ["--on", "left"], "only 0 free vertices"),
    ],
)
def test_what_cannot_be_planned_is_refused(srcid_command, tmp_path, change, flags, message):
    (tmp_path / "problem.toml").write_text(ROD.replace(*change))
    status, _, errors = srcid_command("plan", tmp_path / "problem.toml", "--sensors", 1, "--noise", 0.01, *flags)
    assert status == 2 and message in errors
