"""The answer in words and numbers, for the screen and the report."""

import math
from itertools import combinations

from ..simplices import written
from ..storage.folder import Summary
from .units import Units

ASSUMPTIONS = (
    "Bands are ±2 posterior standard deviations. They assume that the noise is Gaussian, independent and of the "
    "stated size, that the source is a draw from the prior that the penalty and weight imply, and that the model is "
    "exact but for its doubtful and fitted parameters."
)


def plus_minus(value: float, std: float | None) -> str:
    """A value with ±2σ, to as many digits as that leaves meaningful."""
    if not std:
        return f"{value:.5g}"
    decimals = 1 - math.floor(math.log10(2 * std))
    if not -5 <= decimals <= 7 or abs(value) >= 1e9:  # too many zeros to count
        return f"{value:.5g} ± {2 * std:.2g}"
    return " ± ".join(f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}" for number in (value, 2 * std))


def parameters(summary: Summary) -> list[str]:
    """The fitted ones with their correlations, and then the doubtful ones."""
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
    lines, units = parameters(summary), Units(summary)
    for name, source in summary["sources"].items():
        power = plus_minus(source["peak_power"], source.get("peak_power_std")) + units.after("power")
        when = source["peak_time"]
        peak = f"steady power {power}" if when is None else f"peak power {power} at t = {when:.6g}{units.after('time')}"
        total = plus_minus(source["total"], source.get("total_std")) + units.after("heat")
        line = f"{name}{' (known)' * source['known']}: total heat {total}, {peak}."
        if source.get("relative_error") is not None:
            line += f" Error against exact: {source['error']:.3g} in L², or {source['relative_error']:.1%}."
        lines.append(line)
    hottest = summary["hottest"]
    where = f"at {written(hottest['position'])}{units.after('x')}, at t = {hottest['time']:.6g}{units.after('time')}"
    return [*lines, f"Hottest point: {hottest['value']:.5g}{units.after('temperature')} {where}."]


def warnings(summary: Summary) -> list[str]:
    return [f"Warning: {warning}" for warning in summary["warnings"]]


def fit(summary: Summary) -> str:
    noise, kelvin = "unknown", Units(summary).after("residual")
    if summary["noise"] is not None:
        noise = f"{summary['noise']:.3g}{kelvin} ({'given' if summary['noise_given'] else 'estimated'})"
    return f"Residual {summary['residual_rms']:.3g}{kelvin} RMS; noise {noise}."


def convergence(summary: Summary) -> str:
    ended = f"{'converged' if summary['converged'] else 'not converged'} after {summary['iterations']} iterations"
    if summary["penalty"] is None:
        return f"The calibration has {ended}."
    fitted = "" if summary["fit_iterations"] is None else f", and {summary['fit_iterations']} of the parameters' fit"
    return (
        f"Penalty {summary['penalty']}, weight {summary['weight']:.4g} ({summary['rule'] or 'given'}); {ended}{fitted}."
    )


def coverage(summary: Summary) -> str:
    uncertainty = summary["uncertainty"]
    if "unavailable" in uncertainty:
        return f"No uncertainties: {uncertainty['unavailable']}"
    how = f"from {uncertainty['samples']} samples" if uncertainty.get("samples") else "computed exactly"
    doubted = " and the parameters' errors" * any(entry["std"] for entry in summary["parameters"].values())
    return f"± is two standard deviations, {how}. It covers noise{doubted}, not other errors in the model."


def quality(summary: Summary) -> list[str]:
    return [fit(summary), convergence(summary), coverage(summary)]
