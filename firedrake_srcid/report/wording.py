"""The answer in words and numbers, for the screen and the report."""

import math

from ..simplices import written
from ..storage.folder import Summary

ASSUMPTIONS = (
    "Bands are ±2 posterior standard deviations. They assume that the model is exact, that the noise is Gaussian, "
    "independent and of the stated size, and that the source is a draw from the prior that the penalty and weight "
    "imply. Errors in the mesh, the materials, the boundary conditions or the sensors' positions are not in them."
)


def plus_minus(value: float, std: float | None) -> str:
    """A value with ±2σ, to as many digits as that leaves meaningful."""
    if not std:
        return f"{value:.5g}"
    decimals = 1 - math.floor(math.log10(2 * std))
    if not -5 <= decimals <= 7 or abs(value) >= 1e9:  # too many zeros to count
        return f"{value:.5g} ± {2 * std:.2g}"
    return " ± ".join(f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}" for number in (value, 2 * std))


def answer(summary: Summary) -> list[str]:
    lines = []
    for name, source in summary["sources"].items():
        power = plus_minus(source["peak_power"], source.get("peak_power_std"))
        when = source["peak_time"]
        peak = f"steady power {power}" if when is None else f"peak power {power} at t = {when:.6g}"
        total = plus_minus(source["total"], source.get("total_std"))
        line = f"{name}{' (known)' * source['known']}: total heat {total}, {peak}."
        if source.get("relative_error") is not None:
            line += f" Error against exact: {source['error']:.3g} in L², or {source['relative_error']:.1%}."
        lines.append(line)
    hottest = summary["hottest"]
    return [
        *lines,
        f"Hottest point: {hottest['value']:.5g} at {written(hottest['position'])}, at t = {hottest['time']:.6g}.",
    ]


def warnings(summary: Summary) -> list[str]:
    return [f"Warning: {warning}" for warning in summary["warnings"]]


def quality(summary: Summary) -> list[str]:
    noise = "unknown"
    if summary["noise"] is not None:
        noise = f"{summary['noise']:.3g} ({'given' if summary['noise_given'] else 'estimated'})"
    uncertainty = summary["uncertainty"]
    how = f"from {uncertainty['samples']} samples" if uncertainty.get("samples") else "computed exactly"
    return [
        f"Residual {summary['residual_rms']:.3g} RMS; noise {noise}.",
        f"Penalty {summary['penalty']}, weight {summary['weight']:.4g} ({summary['rule'] or 'given'}); "
        f"{'converged' if summary['converged'] else 'not converged'} after {summary['iterations']} iterations.",
        f"No uncertainties: {uncertainty['unavailable']}"
        if "unavailable" in uncertainty
        else f"± is two standard deviations, {how}. It covers noise, not errors in the model.",
    ]
