"""Puts a result's summary into sentences, for the terminal and the report."""

import math
import re
from itertools import combinations

from ..common.choices import IN_SPACE, SCALED_BY_DATA
from ..common.errors import percent
from ..common.simplices import written
from ..io.storage.folder import Summary
from .units import Units

ASSUMPTIONS = (
    "Bands are ±2 standard deviations. They take the errors of the readings to be Gaussian, with the size and the "
    "correlation that the residual shows, and the source to be like the answer where the readings leave it open. "
    "An error of the model that a different source can make up for leaves no residual, and is in the bands only "
    "through a doubtful parameter, or as the model error of a calibration."
)
CAUSES = {"noise": "the noise, with any misfit", "model error": "the model error"}  # all others are parameters
REMEDIES = {
    "mesh": "the error of the mesh; refine the mesh",
    "steps": "the error of the time steps; use more steps",
    "interpolation": "the field's interpolation between its readings; read it more often, or at more points",
}
UNCHECKED = {
    "off": "The error of {} was not checked, since `discretisation = false`.",
    "too costly": "The error of {} was not checked, since that would take longer than the solve; "
    "`discretisation = true` in [uncertainty] asks for it.",
}
TAKEN_AS_EXACT = (
    "The model's constants were taken as exact. To doubt one, name it in [parameters] with a `std`, "
    "as in h = { value = 40, std = 4 }."
)
UNREPEATED = "The constants are from one run, so the rig's repeatability is unknown; a second run would measure it."
UNDETERMINED = "Pale and dotted: undetermined, since the readings hardly reach the source there or its band is wide."
WIDE_BANDS = 0.1  # a source's `relative_std` above which another penalty than the default is worth a try
ROUGH = 0.25  # its `roughness`, likewise


def source_called(name: str) -> str:
    """The words for a source in a caption. One with the default name is just "source"."""
    return "source" if name == "source" else f"source {name}"


def is_steady(summary: Summary) -> bool:
    return summary["problem"].get("steady", False)


def film_title(name: str) -> str:
    """The heading of a film. A name that already says what it is, as the default ones do, stands alone."""
    return name.capitalize() if re.fullmatch(r"film( \d+)?", name) else f"Film {name}"


def trace_called(summary: Summary, name: str) -> str:
    """The words for a column of the fit, which is a sensor or the mean over a film's pixels."""
    return f"{name} (mean of its pixels)" if name in summary.get("films", ()) else name


def plus_minus(value: float, std: float | None) -> str:
    """A value with ±2σ, to as many digits as that leaves meaningful."""
    if not std:
        return f"{value:.5g}"
    decimals = 1 - math.floor(math.log10(2 * std))
    if not -5 <= decimals <= 7 or abs(value) >= 1e9:  # too many zeros to count
        return f"{value:.5g} ± {2 * std:.2g}"
    return " ± ".join(f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}" for number in (value, 2 * std))


def parameters(summary: Summary) -> list[str]:
    """Lines on the fitted parameters with their correlations, and then on the uncertain ones."""
    uncertain = {name: entry for name, entry in summary["parameters"].items() if entry["std"]}
    fitted = [name for name, entry in uncertain.items() if entry["fitted"]]
    shown = {name: f"{name} = {plus_minus(entry['value'], entry['std'])}" for name, entry in uncertain.items()}
    lines = [f"Fitted: {shown[name]}" for name in fitted]
    pairs = [f"{a} and {b} {uncertain[a]['correlations'][b]:+.2f}" for a, b in combinations(fitted, 2)]
    if pairs:
        lines.append(f"Correlations: {', '.join(pairs)}.")
    if doubtful := [text for name, text in shown.items() if name not in fitted]:
        lines.append(f"Doubtful: {', '.join(doubtful)}.")
    return lines


def answer(summary: Summary) -> list[str]:
    lines = parameters(summary)
    units = Units(summary)
    for name, source in summary["sources"].items():
        line = f"{name}{' (known)' * source['known']}: {_strength(summary, source)}."
        if source.get("relative_error") is not None:
            line += f" Error against exact: {source['error']:.3g} in L², or {source['relative_error']:.1%}."
        lines.append(line)
    hottest = summary["hottest"]
    where = f"at {written(hottest['position'])}{units.after('x')}"
    if not is_steady(summary):
        where += f", at {units.when(hottest['time'])}"
    return [*lines, f"Hottest point: {hottest['value']:.5g}{units.after('temperature')} {where}."]


def _strength(summary: Summary, source: Summary) -> str:
    units = Units(summary)
    if is_steady(summary):
        return f"power {plus_minus(source['power'], source['power_std'])}{units.after('power')}"
    power = plus_minus(source["peak_power"], source.get("peak_power_std")) + units.after("power")
    when = source["peak_time"]
    peak = f"steady power {power}" if when is None else f"peak power {power} at {units.when(when)}"
    return f"total heat {plus_minus(source['total'], source.get('total_std'))}{units.after('heat')}, {peak}"


def warnings(summary: Summary) -> list[str]:
    return [f"Warning: {warning}" for warning in summary["warnings"]]


def fit(summary: Summary) -> str:
    """The residual and the noise. In a fit or after one, also the residual's share of the signal."""
    share = summary.get("residual_share")
    earlier = (summary.get("calibrated_on") or {}).get("residual_share")
    if share is None or not (earlier or summary.get("calibration")):
        return _residuals(summary)
    beside = f"; in the calibration it was {percent(earlier)}" if earlier else ""
    return f"{_residuals(summary)} The residual is {percent(share)} of the signal{beside}."


def _residuals(summary: Summary) -> str:
    """The residual and the noise. With several kinds of data, each film and the sensors have a line of their own."""
    films = summary.get("films", {})
    if not films:
        return f"Residual {_residual_and_noise(summary, summary)}."
    if len(films) == 1 and not summary["sensors"]:
        return film_fit(summary, *films)
    lines = [f"{film_title(name)}: residual {_residual_and_noise(summary, film)}." for name, film in films.items()]
    return "\n".join(lines + _fit_of_sensors(summary))


def film_fit(summary: Summary, name: str) -> str:
    return f"Residual {_residual_and_noise(summary, summary['films'][name])}."


def film_facts(summary: Summary, name: str) -> str:
    film = summary["films"][name]
    frames = "1 frame" if film["frames"] == 1 else f"{'the mean of ' * is_steady(summary)}{film['frames']:,} frames"
    used = f"{film['pixels']:,} of its {film['width']} × {film['height']} pixels were used, in {frames}."
    return f"{used} {film_fit(summary, name)}"


def _residual_and_noise(summary: Summary, entry: Summary) -> str:
    """The words for the fit of an entry, which is a film's or the whole summary."""
    noise = "unknown"
    kelvin = Units(summary).after("residual")
    if entry["noise"] is not None:
        noise = f"{entry['noise']:.3g}{kelvin} ({'given' if entry['noise_given'] else 'estimated'})"
    return f"{entry['residual_rms']:.3g}{kelvin} RMS; noise {noise}"


def _fit_of_sensors(summary: Summary) -> list[str]:
    sensors = [sensor for sensor in summary["sensors"].values() if sensor["readings"]]
    if not sensors:
        return []
    kelvin = Units(summary).after("residual")
    squares = sum(sensor["readings"] * sensor["residual_rms"] ** 2 for sensor in sensors)
    residual = math.sqrt(squares / sum(sensor["readings"] for sensor in sensors))
    noise = "unknown"
    if noises := [sensor["noise"] for sensor in sensors if sensor["noise"] is not None]:
        noise = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(noises), max(noises)))) + kelvin
    return [f"Sensors: residual {residual:.3g}{kelvin} RMS; noise {noise}."]


def convergence(summary: Summary) -> str:
    ended = f"{'converged' if summary['converged'] else 'not converged'} after {summary['iterations']} iterations"
    if summary["penalty"] is None:
        return f"The calibration has {ended}."
    fitted = "" if summary["fit_iterations"] is None else f", and {summary['fit_iterations']} of the parameters' fit"
    weight = f"weight {summary['weight']:.4g} ({summary['rule'] or 'given'})"
    return f"Penalty {', '.join([summary['penalty'], *_scales(summary), weight])}; {ended}{fitted}."


def _scales(summary: Summary) -> list[str]:
    """The words for each scale of a penalty that takes its scales from the readings."""
    if not any(kind in summary["penalty"] for kind in SCALED_BY_DATA):
        return []
    units = Units(summary)
    scales = []
    if time := summary.get("time_scale"):
        scales.append(f"time scale {units.duration(time)}")
    if length := summary.get("length_scale"):
        scales.append(f"length scale {length:.4g}{units.after('x')}")
    return scales


def choice(summary: Summary) -> list[str]:
    """Lines on the choice of the penalty: how it was made, or that it should be left to the data."""
    return [*how_chosen(summary), *advice(summary)]


def advice(summary: Summary) -> list[str]:
    """A line that suggests "auto", if the default penalty has left a source rough or with wide bands."""
    if not summary.get("penalty_is_default") or summary["penalty"] != "l2":
        return []
    sources = summary["sources"].items()
    wide = [name for name, source in sources if (source.get("relative_std") or 0.0) > WIDE_BANDS]
    rough = [name for name, source in sources if (source.get("roughness") or 0.0) > ROUGH]
    faults = []
    for name in summary["sources"]:
        if own := ["is rough"] * (name in rough) + ["has wide bands"] * (name in wide):
            faults.append(f"the {source_called(name)} {' and '.join(own)}")
    remedy = 'penalty = "auto" in [regularization] may do better.'
    return [f"Under the default penalty, {_listed(faults, ',')}; {remedy}"] if faults else []


def how_chosen(summary: Summary) -> list[str]:
    """Lines that say why this penalty was used, if it was left to the data."""
    if not summary["candidates"]:
        return []
    chosen, *others = (candidate["penalty"] for candidate in summary["candidates"])
    if "matern" in chosen and not others:
        if summary["rule"] == "auto":
            return ["A large field gets the Matérn prior, with its weight and scales from the readings' likelihood."]
        return ["A large field gets the Matérn prior, with its scales from the readings' likelihood."]
    line = f"The penalty {chosen} was chosen by cross-validation{f', over {_listed(others)}' if others else ''}."
    untried = summary["untried_penalties"]
    return [f"{line} Trying {_listed(untried)} would have taken too long." if untried else line]


def coverage(summary: Summary) -> list[str]:
    """What the bands cover, what they do not, and which part of them is largest."""
    uncertainty = summary["uncertainty"]
    if "unavailable" in uncertainty:
        if not any(entry["fitted"] for entry in summary["parameters"].values()):
            return [f"No uncertainties: {uncertainty['unavailable']}"]
        doubt = "" if summary["converged"] else " They are those of its last iterate, and cannot be trusted."
        return [f"No bands: {uncertainty['unavailable']} Only the fit's own deviations are given.{doubt}"]
    doubted = [name for name, entry in summary["parameters"].items() if entry["std"]]
    grids = "the mesh" if is_steady(summary) else "the mesh and the steps"
    covered = ["the noise", *[f"the error of {grids}"] * (uncertainty["discretisation"] == "checked")]
    covered += [f"the errors of {_listed(doubted)}"] if doubted else []
    covered += ["the choice of the penalty"] * (len(summary["candidates"]) > 1)
    uncovered = "It does not cover a wrong shape, or physics that the model lacks."
    runs = (summary.get("calibrated_on") or {}).get("runs")
    if any("model error" in entry["budget"] for entry in budgets(summary).values()):
        covered.append("the model error that the calibration showed")
        uncovered = "It does not cover a wrong shape of the source."
    uncovered += f" {UNREPEATED}" * (runs == 1)
    lines = [
        f"± is two standard deviations{_how_found(summary)}. It covers {_listed(covered, ',')}. {uncovered}",
        *_largest_parts(summary),
    ]
    if uncertainty["discretisation"] in UNCHECKED:
        lines.append(UNCHECKED[uncertainty["discretisation"]].format(grids))
    return lines if doubted else [*lines, TAKEN_AS_EXACT]


def _how_found(summary: Summary) -> str:
    """The words in brackets that say how the bands were sampled. They are empty if the bands are exact."""
    uncertainty = summary["uncertainty"]
    if not uncertainty["samples"]:
        return ""
    how = f"from {uncertainty['samples']} samples"
    if uncertainty["method"] == "spectral":
        how += " of a spectral approximation"
    has_field = any(source["varies"] in IN_SPACE and not source["known"] for source in summary["sources"].values())
    # Totals are sampled too if a source depends on the temperature, and in the releases that lack this key.
    if has_field and summary.get("depends_on_temperature") is False:
        how += f"; exact for a field's {'power' if is_steady(summary) else 'total'}"
    return f" ({how})"


def _listed(words: list[str], mark: str = "") -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])}{mark} and {words[-1]}"


def budgets(summary: Summary) -> dict[str, Summary]:
    """The entries with an uncertainty budget: those of the sought sources, or in a calibration of the parameters."""
    sought = {name: source for name, source in summary["sources"].items() if not source["known"]}
    return {name: entry for name, entry in (sought or summary["parameters"]).items() if entry.get("budget")}


def _largest_parts(summary: Summary) -> list[str]:
    names_by_part: dict[str, list[str]] = {}
    for name, entry in budgets(summary).items():
        cause = max(entry["budget"], key=entry["budget"].get)
        part = CAUSES.get(cause, f"the error of {cause}")
        if cause == "discretisation":
            part = REMEDIES[max(entry["discretisation_parts"], key=entry["discretisation_parts"].get)]
        names_by_part.setdefault(part, []).append(name)
    return [f"The largest part for {_listed(names)} is {part}." for part, names in names_by_part.items()]
