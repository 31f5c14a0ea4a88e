#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Every speed and memory figure in the docs. Each case runs in a fresh process, with one thread and warm kernels."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from firedrake_srcid import Axis, load, read_log, read_mesh
from firedrake_srcid.cli.ranks import OPEN_MPI
from firedrake_srcid.io.readers.meshes.builtin import grid_body

HERE = Path(__file__).resolve().parent
BATTERY = HERE.parent / "firedrake_srcid/examples/battery"
MEASURED = HERE.parents[1] / "shared/data/battery/cycle1_temperature.csv"
SRCID = [sys.executable, "-m", "firedrake_srcid"]
PASSES = 5  # without a reduced model: for the response to each of three heaters, the baseline and the state
Lines = Iterator[tuple[str, str]]


def measure(command: list[Any]) -> tuple[float, float, str]:
    """Seconds, peak gigabytes and standard output of a process."""
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
    assert process.stdout
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - began, usage.ru_maxrss / 2**20, output


def case(name: str, *arguments: Any, ranks: int = 1, script: str = "benchmark_cases.py") -> dict[str, float]:
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    return json.loads(measure([*launcher, sys.executable, HERE / script, name, json.dumps(arguments)])[2])


def gradient(_: Path) -> Lines:
    found = case("gradient")
    yield "one `taped` gradient, 48 × 48 cells, 80 steps", f"{1e3 * found['taped']:.1f} ms"
    yield "stock pyadjoint taping a `solve` at every step", f"{found['naive'] / found['taped']:.0f} × as long"
    yield "stock pyadjoint at its best", f"{found['stock'] / found['taped']:.0f} × as long"
    yield "`taped` over the bare solves and products", f"{found['taped'] / found['limit']:.2f} ×"


def _beside_scipy(varies: str, sensors: int) -> tuple[dict[str, float], tuple[str, str]]:
    found = case("solve", varies, sensors)
    return found, (
        f'solve with `varies = "{varies}"`, {sensors} sensors, 48 × 48 cells, 4,000 steps',
        f"{found['ours']:.1f} s, {found['scipy'] / found['ours']:.0f} × faster than SciPy CG ("
        f"{found['iterations']} and "
        f"{found['scipy_iterations']} iterations; answers differ by {found['difference']:.0e})",
    )


def heater(work: Path) -> Lines:
    found, line = _beside_scipy("time", 8)
    yield line
    positions = "\n".join(f"T{n} = {p}" for n, p in enumerate(found["positions"]))  # type: ignore[arg-type, var-annotated]
    (work / "heater.toml").write_text(
        "[mesh]\nrectangle = [[-1, -1], [1, 1]]\ncells = 48\n[time]\nend = 1\nsteps = 4000\n"
        "[model]\nconductivity = [[3, 1], [1, 2]]\nreaction = 1\ninitial = 0.4\n"
        "[boundary.all]\ntransfer = 1\nflux = 0.4\n"
        f'[data]\nfile = "heater/readings.csv"\n[data.sensors]\n{positions}\n'
        '[source]\nvaries = "time"\nfactor = "exp(-8*((x - 0.3)**2 + y**2))"\nexact = "10*sin(9*t)**2"\n'
    )
    measure([*SRCID, "simulate", work / "heater.toml", "-o", work / "heater", "--noise", 0.002, "-q"])
    seconds, _, _ = min(measure([*SRCID, "solve", work / "heater.toml", "-o", work / "out", "-q"]) for _ in range(2))
    yield (
        "the whole `srcid solve` of that heater",
        f"{seconds:.1f} s, or {seconds / found['pair']:.1f} × a forward and an adjoint pass in SciPy",
    )


def general(_: Path) -> Lines:
    yield _beside_scipy("space-time", 16)[1]


def battery(work: Path) -> Lines:
    text = (BATTERY / "problem.toml").read_text()
    label = "packaged"
    text = text.replace('"readings.csv"', json.dumps(str(MEASURED if MEASURED.exists() else BATTERY / "readings.csv")))
    if MEASURED.exists():
        text, label = text.replace("surface =", "T_surf_C =").replace("exact =", "# exact ="), "measured"
    (work / "battery.toml").write_text(text.replace('"auto"', '"l2"'))
    seconds = min(measure([*SRCID, "solve", work / "battery.toml", "-o", work / "out", "-q"])[0] for _ in range(3))
    importing = min(measure([sys.executable, "-c", "import firedrake"])[0] for _ in range(3))
    yield (
        f"the whole run on the {label} battery record, with `l2`",
        f"{seconds:.1f} s, or {seconds / importing:.1f} × `import firedrake`",
    )
    (work / "battery.toml").write_text(text)
    choosing = min(measure([*SRCID, "solve", work / "battery.toml", "-o", work / "out", "-q"])[0] for _ in range(2))
    tried = len(json.loads((work / "out/summary.json").read_text())["candidates"])
    yield (
        f'the same with `penalty = "auto"`, {tried} candidates',
        f"{choosing:.1f} s, or {choosing / seconds:.1f} × that",
    )


def penalties(_: Path) -> Lines:
    found = case("rough")
    for name in ("tv", "l1"):
        yield (
            f"`{name}` on {found['values']:,} values of f(x,t), at a given weight",
            f"{found[name]:.1f} s, or {found[name] / found['l2']:.0f} × `l2`",
        )
    found = case("smooth", 40_000)
    for name in ("h1", "h2", "tv"):
        yield (
            f"`{name}` on a history of 40,000 steps, with the choice of its weight",
            f"{found[name]:.1f} s, or {found[name] / found['l2']:.1f} × `l2`; {found[f'{name} error']:.2%} off",
        )


def calibration(work: Path) -> Lines:
    if not MEASURED.exists():
        return
    sys.path.insert(0, str(HERE.parent / "tests"))
    from measured.problems import BATTERY_CALIBRATION, BATTERY_HEAT

    seconds = {}
    for name, text in (("calibration", BATTERY_CALIBRATION), ("heat", BATTERY_HEAT + "c = 2.6e6\nk = 0.43\nh = 41.5")):
        (work / f"{name}.toml").write_text(text.replace("DATA", str(MEASURED.parents[1])))
        command = [*SRCID, "solve", work / f"{name}.toml", "-o", work / name, "-q"]
        seconds[name] = min(measure(command)[0] for _ in range(3))
    yield (
        "the whole run that fits the measured battery's three constants",
        f"{seconds['calibration']:.1f} s, or {seconds['calibration'] / seconds['heat']:.1f} × that for its heat",
    )


def _part_problem(work: Path, cells: int, steps: int, levels: int | None = None) -> Path:
    sensors = [[x, y, z] for x in (0.2, 0.5, 0.8) for y in (0.0, 1.0) for z in (0.7, 1.0)]
    path = work / f"part-{cells}-{steps}.toml"
    path.write_text(
        f"[mesh]\nbox = [[0, 0, 0], [1, 1, 1]]\ncells = {cells}\n[time]\nend = 1\nsteps = {steps}\n"
        + (f"[output]\nlevels = {levels}\n" if levels else "")
        + f'[boundary.all]\ntransfer = 1\n[data]\nfile = "{steps}/readings.csv"\n[data.sensors]\n'
        + "".join(f"T{n} = {p}\n" for n, p in enumerate(sensors))
        + "".join(
            f'[[source]]\nname = "h{n}"\nvaries = "time"\nexact = "100*sin({n + 2}*t)**2"\n'
            f'factor = "exp(-40*((x - {x})**2 + (y - 0.3)**2 + (z - 0.8)**2))"\n'
            for n, x in enumerate((0.2, 0.5, 0.8))
        )
    )
    return path


def part(work: Path) -> Lines:
    def solved(cells: int, steps: int, levels: int | None = None) -> tuple[float, float]:
        return measure([*SRCID, "solve", _part_problem(work, cells, steps, levels), "-o", work / "out", "-q"])[:2]

    for steps in (200, 4000):
        measure([*SRCID, "simulate", _part_problem(work, 16, steps), "-o", work / str(steps), "--noise", 0.005, "-q"])
    solved(16, 200)
    (short, _) = solved(30, 200)
    (long, _) = solved(30, 4000)
    yield (
        "the whole run in 3D with 3 heaters and 12 sensors: 29,791 vertices, 4,000 steps, all levels stored",
        f"{long:.0f} s, or {long / short:.2f} × that for 200 steps ({short:.0f} s)",
    )
    seconds, memory = solved(46, 4000, levels=201)
    written = sum(path.stat().st_size for path in (work / "out").iterdir())
    found = case("limit", str(work / "part-46-4000.toml"), written)
    yield "the same on 103,823 vertices, with 201 levels stored", f"{seconds:.0f} s, {memory:.2f} GB"
    stepping = seconds - found["reducing"] + PASSES * 4000 * found["step"]
    yield (
        f"that run with {PASSES} passes of time stepping in place of its reduced model, timed on 400 steps",
        f"{stepping:.0f} s, or {stepping / seconds:.1f} × as long",
    )
    limit = found["factorisation"] + found["solves"] * found["solve"] + found["writing"]
    yield (
        f"that run over one factorisation ({found['factorisation']:.1f} s), its {found['solves']} solves "
        f"({found['solves'] * found['solve']:.1f} s) and writing {written / 1e6:.0f} MB ({found['writing']:.1f} s)",
        f"{seconds / limit:.1f} ×; importing Firedrake and making its mesh take {found['mesh']:.0f} s",
    )


def batch(work: Path) -> Lines:
    """Twenty logs of one part, each with its own noise and its own initial temperature."""
    for cells in (16, 30):
        path = _part_problem(work, cells, 200)
        text = path.read_text().replace("[boundary.all]", "[model]\ninitial = 0\n[boundary.all]")
        runs = [
            f'[[run]]\nname = "{n}"\ndata.file = "200/{n}/readings.csv"\nmodel.initial = {n / 100}\n' for n in range(20)
        ]
        (work / "batch.toml").write_text(text + "".join(runs))
        if not (work / "200").exists():
            measure([*SRCID, "simulate", work / "batch.toml", "-o", work / "200", "--noise", 0.005, "-q"])
        path.write_text(text.replace("200/", "200/10/").replace("initial = 0", "initial = 0.1"))
        alone = np.median([measure([*SRCID, "solve", path, "-o", work / "out", "-q"])[0] for _ in range(3)])
        seconds, memory, _ = measure([*SRCID, "solve", work / "batch.toml", "-o", work / "all", "-q"])
        yield (
            f"twenty logs in one file: {(cells + 1) ** 3:,} vertices, 3 heaters, 200 steps",
            f"{seconds:.0f} s and {memory:.2f} GB, or {seconds / (20 * alone):.2f} × twenty commands of {alone:.1f} s",
        )


def ranks(_: Path) -> Lines:
    one, two = (case("time_step", 46, ranks=count)["step"] for count in (1, 2))
    yield "its time steps with the iterative solver, two ranks against one", f"{one / two:.2f} × faster"


def growth(_: Path) -> Lines:
    short = case("record", 4000)
    long = case("record", 40_000)
    yield (
        "40,000 steps against 4,000: one heater, 8 sensors, 24 × 24 cells, `auto`",
        f"{long['seconds'] / short['seconds']:.1f} × the time ({long['seconds']:.1f} s), "
        f"{long['memory'] / short['memory']:.1f} × the peak memory ({long['memory']:.2f} GB)",
    )
    for cells in (22, 36, 46, 64):
        found = case("time_step", cells)
        yield (
            f"a step in 3D with the iterative solver, {(cells + 1) ** 3:,} vertices",
            f"{1e3 * found['step']:.0f} ms, or {1e6 * found['step'] / (cells + 1) ** 3:.1f} µs a vertex; "
            f"{found['memory']:.2f} GB",
        )


def nonlinear(_: Path) -> Lines:
    for name, label in (
        ("rod", "the quenched rod, 41 vertices, 400 steps"),
        ("plate", "a radiating plate, 48 × 48 cells, 80 steps"),
    ):
        found = case(name, script="benchmark_nonlinear.py")
        yield (
            f"the whole inversion of {label}",
            f"{found['ours']:.0f} s in {found['iterations']} iterations, or {found['ours'] / found['stock']:.1f} stock "
            f"gradients of {found['stock']:.1f} s",
        )
    short, long = (case("growth", steps, script="benchmark_nonlinear.py") for steps in (200, 2000))
    yield (
        "that rod at a given weight, 2,000 steps against 200",
        f"{long['seconds'] / short['seconds']:.1f} × the time ({long['seconds']:.0f} s), {long['memory']:.2f} GB",
    )


def _film(work: Path, size: tuple[int, int, int], cells: list[int]) -> dict[str, float]:
    """The figures of a whole solve of the plate's film of these columns, rows and frames."""
    case("write", str(work), *size, cells, script="benchmark_film.py")
    seconds, memory, _ = measure([*SRCID, "solve", work / "problem.toml", "-o", work / "out", "-q"])
    passes = json.loads((work / "out/summary.json").read_text())["marches"]
    return {"seconds": seconds, "memory": memory, "passes": passes} | case(
        "parts", str(work), script="benchmark_film.py"
    )


def films(work: Path) -> Lines:
    small = [40, 30, 3]
    found = {
        size: _film(work, size, small) for size in ((80, 60, 101), (80, 60, 1001), (202, 152, 101), (640, 480, 101))
    }
    for (columns, rows, frames), figures in found.items():
        yield (
            f"a film of {columns} × {rows} × {frames} on {figures['vertices']:,} vertices",
            f"{figures['seconds']:.1f} s, of which {figures['reading']:.1f} s to read and set up; "
            f"{figures['passes']} passes; {figures['error']:.1%} off",
        )
    plain = _film(work, (80, 60, 101), small)["seconds"]
    with (work / "problem.toml").open("a") as problem:
        problem.write('[regularization]\npenalty = "auto"\n')
    seconds = measure([*SRCID, "solve", work / "problem.toml", "-o", work / "out", "-q"])[0]
    yield 'the first of those with `penalty = "auto"`', f"{seconds:.1f} s, or {seconds / plain:.1f} × {plain:.1f} s"


def large_film(work: Path) -> Lines:
    found = _film(work, (640, 480, 300), [90, 68, 3])
    yield (
        f"a film of 640 × 480 × 300 on {found['vertices']:,} vertices",
        f"{found['seconds']:.0f} s and {found['memory']:.2f} GB, or {found['seconds'] / found['pass']:.0f} × one pass; "
        f"{found['reading']:.1f} s to read and set up; {found['passes']} passes; {found['error']:.1%} off",
    )
    plain = case("direct", str(work), script="benchmark_film.py")
    yield "the direct method on that film", f"{plain['seconds']:.0f} s; {plain['error']:.1%} off"
    seconds = measure([*SRCID, "solve", work / "problem.toml", "-o", work / "two", "--ranks", 2, "-q"])[0]
    one, two = (load(work / name).source().values for name in ("out", "two"))
    yield (
        "the same film on two ranks",
        f"{seconds:.0f} s; the answers differ by {np.abs(two - one).max() / one.max():.0e}",
    )


def logs(work: Path) -> Lines:
    seconds = []
    for rows in (10**5, 10**6):
        table = np.column_stack([np.arange(rows), np.random.default_rng(0).normal(20, 1, (rows, 4))])
        np.savetxt(work / "log.csv", table, "%.3f", ",", header="t,T1,T2,T3,T4", comments="")
        began = time.perf_counter()
        read_log(work / "log.csv")
        seconds.append(time.perf_counter() - began)
    yield (
        "reading a log of a million rows and five columns",
        f"{seconds[1]:.1f} s, or {seconds[1] / seconds[0]:.1f} × a tenth of it",
    )


def meshes(work: Path) -> Lines:
    body = grid_body([Axis([0, 1], 56)] * 3)
    tags = {name: [np.ones(len(body.cells), int)] for name in ("gmsh:physical", "gmsh:geometrical")}
    meshio.Mesh(body.points, [("tetra", body.cells)], cell_data=tags).write(work / "cube.msh", "gmsh22")
    began = time.perf_counter()
    read_mesh(work / "cube.msh")
    yield f"reading and checking a Gmsh mesh of {len(body.cells):,} cells", f"{time.perf_counter() - began:.1f} s"


MEASUREMENTS = gradient, heater, general, battery, penalties, calibration, part, batch, ranks, growth, nonlinear
PARTS = {measured.__name__: measured for measured in (*MEASUREMENTS, films, large_film, logs, meshes)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chosen = parser.parse_args().only
    os.environ.update(OPEN_MPI, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print("\n| what | measured |\n|---|---|")
    for name in chosen:
        with tempfile.TemporaryDirectory() as work:
            for what, figure in PARTS[name](Path(work)):
                print(f"| {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
