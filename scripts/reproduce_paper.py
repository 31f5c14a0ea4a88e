#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Every experiment in the "Numerical examples" of Hào, Quyen and Son, through the public API.

docs/paper.md lists the choices that the paper leaves open, and explains the differences.
"""

import argparse
import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure

import firedrake_srcid as srcid
from firedrake_srcid import plot, study, t

SIZES = (0.8, 0.4, 0.2, 0.1, 0.05)
P1 = (-0.1, -0.5)
P2 = (0.5, 0.6)
BOTTOM = 3
ERRORS = ("error_state", "error_boundary", "error_source")
PAPER = {
    "space": [(0.2160, 0.2762, 1.1199), (0.0534, 0.0727, 0.3262), (0.0132, 0.0190, 0.1083), (0.0029, 0.0049, 0.0556)],
    "source-condition": [
        (0.2199, 0.2709, 1.0994),
        (0.0543, 0.0699, 0.3038),
        (0.0136, 0.0175, 0.0842),
        (0.0032, 0.0042, 0.0237),
        (0.000745, 0.000929, 0.009616),
    ],
}
Row = dict[str, Any]


def square(h: float) -> Any:
    """(−1, 1)², in triangles whose sides along the axes are h/1.2."""
    cells = round(2.4 / h)
    return fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1)


def common_model(h: float, steps: int | None = None) -> srcid.HeatModel:
    return srcid.HeatModel(
        square(h),
        srcid.TimeGrid(end=1, steps=steps or round(4 / h)),
        conductivity=[[3, 1], [1, 2]],
        reaction=1,
        initial=0.4,
        boundaries={"all": srcid.Boundary(transfer=1, flux=0.4)},
        scheme="paper",
    )


def prior_from_answer(f: srcid.SourceFunction) -> srcid.SourceFunction:
    """The paper's f* = f + 0.2 (f − mean f)."""
    one = f.like(1.0)
    return f + (f - one * (f.inner(one) / one.inner(one))) * 0.2


@dataclass
class Experiment:
    """A model, its true source and state, and where they are observed."""

    h: float
    model: srcid.HeatModel
    source: srcid.SourceFunction
    state: srcid.State
    boundary: int | str = "all"

    def invert(
        self, sought: srcid.Source, delta: float | None = None, rho: float | None = None, penalty: str | None = None
    ) -> tuple[srcid.Solution, Row]:
        """With the paper's penalty and ρ; or, if a penalty is named, with its automatic weight."""
        delta = delta or 0.5 * self.h**2
        rho = rho or 0.01 * self.h
        exact = study.boundary_data(self.state, self.model, self.boundary, between="hold")
        data = study.add_noise(exact, self.model, delta, seed=0)
        problem = srcid.InverseProblem(self.model, data, sought)
        solution = problem.solve(penalty=penalty) if penalty else problem.solve(weight=rho)
        errors = study.error_norms(solution, self.state, self.source, self.boundary)
        row = {
            "h": self.h,
            "delta": delta,
            "rho": solution.weight,
            **dict(zip(ERRORS, (errors.state, errors.boundary, errors.source))),
        }
        return solution, row | {"relative_error": errors.source / self.source.norm(), "iterations": solution.iterations}


def time_source(folder: Path, sizes: Sequence[float]) -> list[Row]:
    """Three f(t), seen from the bottom edge, with data from a grid twice as fine."""
    h = sizes[-1]
    rows = []
    model = common_model(h)
    fine = common_model(h / 2)
    cases = {
        "smooth": (2 * t - 1) ** 2 * fd.sin(2 * t - 1),
        "kinked": 0.5 - abs(0.5 - t),
        "step": fd.conditional(t > 0.5, 0.5, 0),
    }
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    for (case, f), axes in zip(cases.items(), figure.subplots(3, 3, sharex=True, sharey="col").T):
        experiment = Experiment(h, model, srcid.SourceFunction(model, value=f), fine.simulate(f), BOTTOM)
        runs = {
            "the paper's prior": (srcid.Source(prior=prior_from_answer(experiment.source)), None),
            "f* = 0": (srcid.Source(), None),
            "f* = 0, varies in time": (srcid.Source(varies="time"), 1e-5),
        }
        for (run, (sought, rho)), axis in zip(runs.items(), axes):
            solution, row = experiment.invert(sought, rho=rho)
            rows.append(row | {"case": case, "run": run})
            plot.history(axis, experiment.source, P1, color="black", label="exact")
            plot.history(axis, solution.source, P1, linestyle="--", label=f"at P1 {P1}")
            plot.history(axis, solution.source, P2, linestyle=":", label=f"at P2 {P2}")
            axis.set(title=f"{case}: {run}", ylabel="f")
        rows.append(experiment.invert(srcid.Source(), rho=1e-5)[1] | {"case": case, "run": "f* = 0"})
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(folder / "time.png")
    return rows


def space_source(folder: Path, sizes: Sequence[float]) -> list[Row]:
    """The disc, seen from the whole boundary, on finer and finer grids."""

    def disc(model: srcid.HeatModel) -> Any:
        x, y = fd.SpatialCoordinate(model.mesh)
        return fd.conditional(x**2 + y**2 < 0.25, 0.5, 0)

    rows = []
    fine = common_model(sizes[-1] / 2)
    state = fine.simulate(disc(fine))
    for h in sizes:
        model = common_model(h)
        experiment = Experiment(h, model, srcid.SourceFunction(model, value=disc(model)), state)
        prior = prior_from_answer(experiment.source)
        solution, row = experiment.invert(srcid.Source(prior=prior))
        rows.append(row | {"error_prior": prior.distance(experiment.source)})
    figure = Figure(figsize=(8.5, 7), layout="constrained")
    states, sources = figure.subplots(2, 2)
    compare_fields(states, {"exact state": state, "recovered state": solution.state}, "u")
    compare_fields(sources, {"exact source": experiment.source, "recovered source": solution.source}, "f")
    figure.savefig(folder / "space.png")
    return rows


def invisible_experiment(h: float) -> Experiment:
    """A source whose boundary data are zero, so that the prior alone tells it from f = 0."""
    model = srcid.HeatModel(square(h), srcid.TimeGrid(end=1, steps=round(4 / h)), scheme="paper")
    x, y = fd.SpatialCoordinate(model.mesh)
    bump = (x**2 - 1) ** 2 * (y**2 - 1) ** 2
    f = srcid.SourceFunction(model, value=bump - t * fd.div(fd.grad(bump)))
    state = srcid.State(model, np.outer(model.time.levels, f.like(bump).at(0).dat.data_ro))
    return Experiment(h, model, f, state)


def general_source(folder: Path, sizes: Sequence[float]) -> list[Row]:
    """That source, from each of the priors that the paper mentions."""
    experiment = invisible_experiment(sizes[-1])
    f = experiment.source
    priors = {"the paper's prior": prior_from_answer(f), "f* = 0.5": 0.5, "f* = 0": 0.0}
    runs = {name: experiment.invert(srcid.Source(prior=prior)) for name, prior in priors.items()}
    compare_cuts(f, runs["the paper's prior"][0].source).savefig(folder / "general-cuts.png")
    figure = Figure(figsize=(8.5, 7), layout="constrained")
    found = {f"with {name}": solution.source for name, (solution, _) in runs.items()}
    compare_fields(figure.subplots(2, 2).ravel(), {"exact source": f, **found}, "f")
    figure.savefig(folder / "general.png")
    return [row | {"run": name, "norm_found": solution.source.norm()} for name, (solution, row) in runs.items()]


def penalties(folder: Path, sizes: Sequence[float]) -> list[Row]:
    """The Matérn prior beside the paper's penalty, each with its automatic weight, for three f(x,t) and f* = 0."""
    h = sizes[-2]
    model = common_model(h)
    fine = common_model(h / 2)

    def seen(source: Callable[[Any, Any], Any], boundary: int | str) -> Experiment:
        f, finer = (source(*fd.SpatialCoordinate(one.mesh)) for one in (model, fine))
        return Experiment(h, model, srcid.SourceFunction(model, value=f), fine.simulate(finer), boundary)

    experiments = {
        "zero boundary data": invisible_experiment(h),
        "uniform, from the bottom edge": seen(lambda x, y: (2 * t - 1) ** 2 * fd.sin(2 * t - 1), BOTTOM),
        "a hump inside": seen(lambda x, y: 4 * fd.sin(fd.pi * t) * fd.exp(-8 * ((x - 0.3) ** 2 + y**2)), "all"),
    }
    rows = []
    figure = Figure(figsize=(12, 10), layout="constrained")
    for (case, experiment), axes in zip(experiments.items(), figure.subplots(3, 3)):
        runs = {name: experiment.invert(srcid.Source(), penalty=name) for name in ("l2", "matern")}
        found = {name: solution.source for name, (solution, _) in runs.items()}
        compare_fields(axes, {case: experiment.source, **found}, "f")
        rows += [row | {"case": case, "run": name} for name, (_, row) in runs.items()]
    figure.savefig(folder / "penalties.png")
    return rows


def condition_experiment(h: float, steps: int | None = None) -> tuple[Experiment, srcid.Source]:
    """f = F(w) + f*, with w = 0.2 and f* = (x² + y) t."""
    model = common_model(h, steps)
    x, y = fd.SpatialCoordinate(model.mesh)
    backward = study.source_condition(model, w=0.2)
    prior = backward.like((x**2 + y) * t)
    return Experiment(h, model, backward + prior, model.simulate(backward + prior)), srcid.Source(prior=prior)


def source_condition(folder: Path, sizes: Sequence[float]) -> list[Row]:
    rows = []
    for h in sizes:
        experiment, sought = condition_experiment(h)
        solution, row = experiment.invert(sought)
        rows.append(row)
    compare_cuts(experiment.source, solution.source).savefig(folder / "source-condition-cuts.png")
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    *fields, errors = figure.subplots(1, 3)
    compare_fields(fields, {"exact source": experiment.source, "recovered source": solution.source}, "f")
    for name in ERRORS:
        plot.rates(errors, sizes, [row[name] for row in rows], name.removeprefix("error_"))
    errors.set(xlabel="h", title="errors")
    errors.legend(fontsize="small")
    figure.savefig(folder / "source-condition.png")
    return rows


def rate(folder: Path, sizes: Sequence[float]) -> list[Row]:
    """The theorem's O(√δ), with h = ρ = δ and τ = δ^1.5."""
    deltas = sizes[1:]
    rows = []
    for delta in deltas:
        experiment, sought = condition_experiment(delta, steps=round(delta**-1.5))
        rows.append(experiment.invert(sought, delta=delta, rho=delta)[1])
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    axis = figure.subplots()
    errors = [row["error_source"] for row in rows]
    slope = plot.rates(axis, deltas, errors, "source")
    axis.loglog(deltas, errors[0] * np.sqrt(np.array(deltas) / deltas[0]), "k--", label="slope 1/2")
    axis.set_xticks(deltas, [f"{delta:g}" for delta in deltas])
    axis.set_xticks([], minor=True)
    axis.set(xlabel="δ", ylabel="‖f − f†‖")
    axis.legend()
    figure.savefig(folder / "rate.png")
    return [row | {"fitted_rate": slope} for row in rows]


def compare_fields(axes: Sequence[Any], fields: dict[str, Any], label: str) -> None:
    """At t = 0.5, on one colour scale."""
    drawn = [plot.field(axis, field, 0.5) for axis, field in zip(axes, fields.values())]
    limits = np.array([one.get_clim() for one in drawn])
    scale = limits.min(), limits.max()
    for axis, one, title in zip(axes, drawn, fields):
        one.set_clim(*scale)
        axis.set_title(f"{title}, t = 0.5")
    axes[0].figure.colorbar(drawn[0], ax=list(axes), label=label)


def compare_cuts(exact: srcid.SourceFunction, found: srcid.SourceFunction) -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    along_t, along_x, along_y = figure.subplots(1, 3)
    for source, style in (
        (exact, {"color": "black", "label": "exact"}),
        (found, {"linestyle": "--", "label": "recovered"}),
    ):
        plot.history(along_t, source, P1, **style)
        plot.cut(along_x, source, 0.5, (-1, P1[1]), (1, P1[1]), **style)
        plot.cut(along_y, source, 0.5, (P1[0], -1), (P1[0], 1), **style)
    for axis, title in zip(figure.axes, (f"at P1 {P1}", f"y = {P1[1]}, t = 0.5", f"x = {P1[0]}, t = 0.5")):
        axis.set(title=title, ylabel="f")
    along_t.legend()
    return figure


def report(name: str, rows: list[Row], folder: Path) -> None:
    with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    paper = PAPER.get(name, [])[: len(rows)]
    print(f"\n## {name}" + " (the paper's figures are in brackets)" * bool(paper))
    print(f"\n| {' | '.join(rows[0])} |\n" + "|---" * len(rows[0]) + "|")
    for index, row in enumerate(rows):
        theirs = dict(zip(ERRORS, paper[index])) if index < len(paper) else {}
        cells = (f"{value:{'' if isinstance(value, str) else '.4g'}}" for value in row.values())
        print("|", *(f"{cell} ({theirs[key]}) |" if key in theirs else f"{cell} |" for key, cell in zip(row, cells)))
    for column, key in enumerate(ERRORS if paper else ()):
        ours = study.orders([row["h"] for row in rows], [row[key] for row in rows])[: len(paper) - 1]
        stated = study.orders(SIZES[: len(paper)], [entry[column] for entry in paper])
        listed = ", ".join(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, stated))
        print(f"Orders of {key}: {listed}; mean {ours.mean():.2f} ({stated.mean():.2f})")


EXPERIMENTS: dict[str, Callable[[Path, Sequence[float]], list[Row]]] = {
    "time": time_source,
    "space": space_source,
    "general": general_source,
    "penalties": penalties,
    "source-condition": source_condition,
    "rate": rate,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", choices=EXPERIMENTS)
    parser.add_argument("--levels", type=int, choices=(3, 4, 5), default=5, help="how many of h = 0.8, 0.4, ... to run")
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = 0  # PETSc has read the arguments too, and would report them as unused
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in [arguments.only] if arguments.only else EXPERIMENTS:
        report(name, EXPERIMENTS[name](arguments.output, SIZES[: arguments.levels]), arguments.output)


if __name__ == "__main__":
    main()
