"""The heating began before the log did."""

import firedrake as fd
import numpy as np
import pytest
from support import rod

import firedrake_srcid as srcid
from firedrake_srcid import study

PROBLEM = """
[parameters]
k = {{ value = 1, fit = true }}
[series]
P = {{ column = "P"{before} }}
[mesh]
interval = [0, 1]
cells = 40
[time]
start = 0
step = 0.005
[model]
conductivity = "k"
[data]
file = "log.csv"
[data.sensors]
T = [0.0]
[[source]]
boundary = "left"
known = true
exact = "P"
[uncertainty]
discretisation = false
"""
TIMES, CONDUCTIVITY, FLUX = np.linspace(0.1, 0.5, 81), 0.6, 3.0


def heated_face(times):
    """Of a slab that is insulated behind, under a flux that began at t = 0."""
    waves, scaled = np.pi * np.arange(1, 400)[:, None], CONDUCTIVITY * np.maximum(times, 0)
    return FLUX / CONDUCTIVITY * (scaled + 2 * np.sum(-np.expm1(-(waves**2) * scaled) / waves**2, axis=0))


def case(folder, before, began=0.0, text=PROBLEM):
    rows = [f"{time},{value},{FLUX}\n" for time, value in zip(TIMES, heated_face(TIMES - began))]
    (folder / "log.csv").write_text("".join(["t,T,P\n", *rows]))
    (folder / "problem.toml").write_text(text.format(before=before))
    return srcid.read_problem(folder / "problem.toml")


@pytest.mark.parametrize(("before", "began"), [('"first"', 0.0), (FLUX, 0.0), (0, TIMES[0])])
def test_a_series_has_its_earlier_value_from_the_stated_start(tmp_path, before, began):
    solution = case(tmp_path, f", before = {before}", began).solve()
    assert solution.parameters["k"].value == pytest.approx(CONDUCTIVITY, rel=0.01)
    assert not any("gap" in warning or "initial" in warning for warning in solution.warnings)


def test_without_the_key_the_refusal_names_it(tmp_path):
    with pytest.raises(srcid.InputError, match=r'does not cover.*before = "first"'):
        case(tmp_path, "").solve()
    with pytest.raises(srcid.InputError, match='must be a number, or "first"'):
        case(tmp_path, ', before = "last"')


def test_readings_are_never_made_up(tmp_path):
    text = PROBLEM.replace("[mesh]", 'T = {{ column = "T", before = 0 }}\n[mesh]')
    with pytest.raises(srcid.InputError, match="would make up readings"):
        case(tmp_path, ", before = 0", text=text)


def test_a_series_in_a_script():
    for before, heat in ((0, 0.6 * 4), ("first", 4), (1.5, 0.4 * 1.5 + 0.6 * 4)):
        power = srcid.series([0.4, 1.0], [4.0, 4.0], before=before)
        state = rod(boundaries={}, known_sources=[srcid.KnownSource(power)]).simulate()
        assert state.values[-1] == pytest.approx(heat)


@pytest.mark.parametrize("between", ["linear", "hold"])
def test_a_field_that_begins_late(between):
    fine, model = rod(40, 320), rod(20, 160)
    state = fine.simulate(srcid.SourceFunction(fine, srcid.Source(varies="space"), fd.Constant(2.0)))
    whole = study.boundary_data(state, model, between=between)
    # A held reading stands for the whole step that it ends.
    values = whole.values[80:] if between == "linear" else (whole.values[80:] + whole.values[79:-1]) / 2
    late = srcid.BoundaryField(whole.times[80:], whole.points, values, between=between)
    solution = srcid.InverseProblem(model, late, srcid.Source(varies="space")).solve(1e-6, "h1")
    assert solution.source.values == pytest.approx(2.0, rel=0.02)


def test_a_history_before_the_first_reading_draws_a_warning():
    model = rod(20, 40)
    for first, warns in ((1, False), (12, True)):
        sensors = study.sensor_data(model.simulate(1.0), [0.5], model.time.levels[first:], noise=1e-3)
        warnings = srcid.InverseProblem(model, sensors, srcid.Source(varies="time")).solve().warnings
        assert any("The readings begin at t = 0.3" in warning for warning in warnings) == warns
