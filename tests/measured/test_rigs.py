"""Public experiments whose truth was measured too. `-rP` prints the figures of docs/validation.md."""

import firedrake as fd
import numpy as np
import pytest
from measured import problems, rigs
from support import PUBLIC_DATA, needs_public_data

import firedrake_srcid as srcid

pytestmark = needs_public_data


def shown(result):
    found = result.summary["parameters"]
    print({name: f"{entry['value']:.4g} ± {entry['std']:.2g}" for name, entry in found.items()})
    print(f"residual {result.summary['residual_rms']:.3g}, iterations {result.summary['fit_iterations']}")
    assert result.summary["converged"]
    return found


def test_the_borehole_gives_its_sand_and_its_resistance(tmp_path):
    result = rigs.solved(problems.BOREHOLE, tmp_path / "borehole")
    found = shown(result)
    assert found["sand"]["value"] == pytest.approx(2.88, rel=0.05)
    assert found["resistance"]["value"] == pytest.approx(0.165, rel=0.05)
    assert 0.01 < found["sand"]["std"] / found["sand"]["value"] < 0.1 and len(result.cells) < 100


@pytest.mark.slow
def test_the_heater_is_measured_after_its_calibration(tmp_path):
    found = shown(rigs.solved(problems.HEATER_STEP, tmp_path / "calibration"))
    assert [found[name]["value"] for name in ("U", "C", "lag")] == pytest.approx([0.0410, 6.13, 14.9], rel=0.03)
    log, errors = rigs.table("heater/sine.csv"), {}
    for penalty in ("h1", "auto"):
        result = rigs.solved(problems.HEATER_SINE, tmp_path / "sine", penalty=penalty)
        commanded = 0.032 * np.interp((result.times[1:] + result.times[:-1]) / 2, log["Time"], log["Q1"])
        errors[penalty] = np.linalg.norm(result.power().values - commanded) / np.linalg.norm(commanded)
        print(f"power {errors[penalty]:.1%} RMS with {result.summary['penalty']}")
    assert errors["h1"] < 0.08 and errors["auto"] < 1.1 * errors["h1"]


@pytest.mark.slow
def test_the_calibrated_battery_gives_its_heat_from_the_surface(tmp_path):
    found = shown(rigs.solved(problems.BATTERY_CALIBRATION, tmp_path / "calibration"))
    assert [found[name]["value"] for name in "ckh"] == pytest.approx([2.635e6, 0.427, 41.5], rel=0.01)
    result = rigs.solved(problems.BATTERY_HEAT + 'from = "calibration"', tmp_path / "heat")
    heat, electrical = result.summary["sources"]["source"], rigs.electrical_heat(result.times[-1])
    print(f"total {heat['total']:.0f} ± {2 * heat['total_std']:.0f} against {electrical:.0f}")
    assert heat["total"] == pytest.approx(electrical, rel=0.02)


def test_doubting_the_batterys_published_constants_covers_the_electrical_heat(tmp_path):
    doubted = "".join(f"{name} = {{ value = {v}, std = {0.05 * v} }}\n" for name, v in problems.PUBLISHED.items())
    result = rigs.solved(problems.BATTERY_HEAT + doubted, tmp_path / "heat")
    heat, electrical = result.summary["sources"]["source"], rigs.electrical_heat(result.times[-1])
    print(f"total {heat['total']:.0f} ± {2 * heat['total_std']:.0f} against {electrical:.0f}; {heat['budget']}")
    assert abs(heat["total"] - electrical) < 2 * heat["total_std"] < 0.12 * electrical
    assert max(heat["budget"], key=heat["budget"].get) == "h"


@pytest.mark.slow
def test_the_copper_disc_gives_the_gauges_flux(tmp_path):
    result, gauge = rigs.solved(problems.COPPER, tmp_path / "disc"), rigs.table("copper/gauge.csv")
    flux, middles = result.source().values, (result.times[1:] + result.times[:-1]) / 2
    last = middles > result.times[-1] - 10
    above = flux[last].mean() / np.interp(middles[last], gauge["t"], gauge["q"]).mean() - 1
    print(f"mean flux {flux.mean():.0f}; the last 10 s are {above:+.1%} from the gauge")
    assert flux.mean() == pytest.approx(49_500, rel=0.01) and abs(above) < 0.05


@pytest.mark.slow
def test_a_fit_against_its_priors_converges_and_says_so(tmp_path):
    result = rigs.solved(problems.DISC_CALIBRATION, tmp_path / "disc")
    shown(result)
    assert any("'k' was fitted as" in warning for warning in result.summary["warnings"])


def test_a_borehole_whose_log_begins_late(tmp_path):
    found = shown(rigs.solved(problems.LATE_BOREHOLE, tmp_path / "borehole"))
    assert found["k"]["value"] == pytest.approx(2.2, rel=0.05)


@pytest.mark.slow
def test_the_pouch_cells_film_gives_its_authors_constants(tmp_path):
    found = shown(rigs.solved(problems.POUCH, tmp_path / "pouch"))
    assert [found[name]["value"] for name in ("kx", "ky", "kz", "h")] == pytest.approx(
        [25.2, 25.3, 0.49, 17.7], rel=0.1
    )


@pytest.mark.slow
def test_the_pouch_cells_film_shows_where_its_heater_is(tmp_path):
    found = shown(rigs.solved(problems.POUCH_WITHOUT_PLACE, tmp_path / "pouch"))
    assert np.hypot(found["xc"]["value"] - 0.0952, found["yc"]["value"] - 0.0731) < 0.003


@pytest.mark.parametrize("initial", ["readings", "first-reading"])
def test_the_soil_agrees_with_its_start_only_as_a_profile(tmp_path, initial):
    warnings = rigs.solved(problems.SOIL.replace('"readings"', f'"{initial}"'), tmp_path / "soil").summary["warnings"]
    assert any("initial value" in warning for warning in warnings) == (initial == "first-reading")


@pytest.mark.slow
def test_the_beam_shows_the_burners_end_although_its_sensors_disagree_with_the_model(tmp_path):
    result = rigs.solved(problems.BEAM, tmp_path / "beam", penalty="l2")
    middles = (result.times[1:] + result.times[:-1]) / 2

    def fall(flux):
        return flux[(middles > 1620) & (middles < 1770)].mean() - flux[(middles > 1920) & (middles < 2070)].mean()

    found = {face: fall(result.source(face).values) / fall(rigs.beam_flux(face, middles)) for face in rigs.BEAM_FACES}
    print(found)
    assert all(0.65 < share < 1.2 for share in found.values())


@pytest.mark.slow
def test_a_film_with_an_unknown_for_each_reading_is_not_fitted_to_its_noise():
    recording = srcid.read_film(PUBLIC_DATA / "pouch/Exp.mat", rate=1)
    frames = np.array([recording.frames[index][::3, ::3] for index in range(100)])
    pitch = 3 * 0.00284
    mesh = fd.RectangleMesh(3, 3, 3 * pitch, 3 * pitch)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(99, 99), capacity=2.4e6, conductivity=25, initial=frames[0].mean())
    corners = pitch * np.array([[-0.5, 3.5], [3.5, 3.5], [-0.5, -0.5]])
    film = srcid.Film(model.time.levels, frames, corners=corners, edge=0, screen=False)
    solution = srcid.InverseProblem(model, film, srcid.Source()).solve()
    assert 0.7 < solution.residual_rms / solution.noise < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("third", [1, 2, 3])
def test_two_runs_of_the_disc_calibrate_it_for_the_third(tmp_path, third):
    path = tmp_path / "runs.toml"
    path.write_text(problems.disc_runs({1, 2, 3} - {third}).replace("DATA", str(PUBLIC_DATA)))
    srcid.read_runs(path).solve(tmp_path / "calibration")
    result = rigs.solved(problems.disc_measurement(third), tmp_path / "third", penalty="h1")
    true, power, source = (
        rigs.disc_power(third, result.times),
        result.power("heater"),
        result.summary["sources"]["heater"],
    )
    total = true @ np.diff(result.times)
    error, band = source["total"] / total - 1, 2 * source["total_std"] / total
    covered = np.mean(np.abs(power.values - true) <= 2 * power.std)
    print(f"total {error:+.1%} ± {band:.1%}; steps covered {covered:.0%}")
    assert abs(error) < band < 0.15 and covered >= 0.8


@pytest.mark.slow
def test_the_plate_thermometer_is_covered_and_warned_of_at_three_times_its_calibrations_flux(tmp_path):
    assert not rigs.solved(problems.PLATE_CALIBRATION, tmp_path / "calibration").summary["warnings"]
    result = rigs.solved(problems.PLATE_MEASUREMENT, tmp_path / "measurement", penalty="auto")
    flux, heated = result.source(), result.times[1:] <= 1157
    covered = np.mean((np.abs(flux.values - 75e3) <= 2 * flux.std)[heated])
    print(f"flux {flux.values[heated].mean():.0f} ± {2 * np.median(flux.std[heated]):.0f}; steps covered {covered:.0%}")
    assert covered >= 0.8 and any("beyond the calibration" in warning for warning in result.summary["warnings"])


@pytest.mark.slow
def test_the_soils_flux_is_the_flux_plates(tmp_path):
    result = rigs.solved(problems.SOIL, tmp_path / "soil")
    plate = rigs.table("soil/profile.csv")["G_2_1_1"][1 : len(result.times)]  # each the mean of the hour that it ends
    flux = result.source()
    used = np.isfinite(plate) & (result.times[1:] > 86400)  # the first day depends on the start
    error, signal = (np.sqrt(np.mean(values[used] ** 2)) for values in (flux.values - plate, plate))
    covered = np.mean((np.abs(flux.values - plate) < 2 * flux.std)[used])
    print(f"{error:.1f} of {signal:.0f} W/m² RMS; steps covered {covered:.0%}")
    assert error < 0.2 * signal
