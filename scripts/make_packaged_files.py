#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Make the package's generated files again: the JSON Schema, and the readings of the examples named.

The chips example needs the gmsh command on the PATH, for its mesh and for a finer one to simulate on.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from firedrake_srcid.io.problemfile.schema import ProblemFile

PACKAGE = Path(__file__).parents[1] / "firedrake_srcid"
# The last time, the number of intervals between readings, and the noise.
RECORDS = {
    "battery": (1800, 900, 0.01),
    "wall": (80, 320, 0.05),
    "chips": (120, 240, 0.02),
    "plate": (1, 20, 0.0002),
    "coldplate": (600, 300, 0.02),
    "quench": (40, 400, 0.3),
}
TRUE_PARAMETERS = "[parameters]\nk_pad = 0.9\nh = 450\nlag = 6\n\n"  # of the coldplate
RUNS = {"low": (441, 8.0, 300), "medium": (462, 12.0, 240), "high": (449, 14.0, 160)}  # h, volts, and when they go off
FINER = 8  # steps of the simulation for each reading


def _doubled(number: re.Match) -> str:
    return str(2 * int(number[0]))


def make_calibration() -> None:
    """The coldplate's run with a known heater, and the parameters that it gives."""
    example = PACKAGE / "examples/coldplate"
    times = np.arange(0.0, 601.0)
    volts = 12.0 * ((times >= 20) & (times < 240)) + 8.0 * ((times >= 380) & (times < 460))
    supply = np.column_stack([times, volts, volts / 9.6])
    np.savetxt(example / "supply.csv", supply, "%.6g", ",", header="t,U,I", comments="")
    make_readings("coldplate", *RECORDS["coldplate"], "calibrate.toml")
    with tempfile.TemporaryDirectory() as scratch:
        solve = ["solve", str(example / "calibrate.toml"), "-o", scratch, "--quiet"]
        subprocess.run([sys.executable, "-m", "firedrake_srcid", *solve], check=True)
        (example / "calibration").mkdir(exist_ok=True)
        shutil.copy(Path(scratch, "parameters.toml"), example / "calibration")


def make_runs() -> None:
    """The coldplate's logs for runs.toml, each with the supply's voltage and current beside the temperatures."""
    example = PACKAGE / "examples/coldplate"
    end, intervals, noise = RECORDS["coldplate"]
    times = np.linspace(0, end, intervals + 1)
    text = (example / "runs.toml").read_text().replace("[4, 16]", "[8, 32]")
    text = re.sub(
        r"(?s)\[parameters\].*?\n\n", f"{TRUE_PARAMETERS}[time]\nend = {end}\nsteps = {FINER * intervals}\n\n", text
    )
    supplies = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, (transfer, volts, off) in RUNS.items():
            voltage = volts * ((times >= 20) & (times < off)) + 0.7 * volts * ((times >= 400) & (times < 480))
            supplies[name] = np.column_stack([times, voltage, voltage / 9.6])
            np.savetxt(f"{scratch}/{name}.csv", supplies[name], "%.6g", ",", header="t,U,I", comments="")
            text = text.replace(f'name = "{name}"', f'name = "{name}"\nparameters.h = {transfer}')
        Path(scratch, "runs.toml").write_text(text)
        simulate = ["simulate", f"{scratch}/runs.toml", "-o", f"{scratch}/out", "--noise", str(noise), "--seed", "2"]
        subprocess.run([sys.executable, "-m", "firedrake_srcid", *simulate, "--quiet"], check=True)
        for name, supply in supplies.items():
            readings = np.genfromtxt(f"{scratch}/out/{name}/readings.csv", delimiter=",", names=True)
            table = np.column_stack(
                [supply, *(np.interp(times, readings["t"], readings[key]) for key in ("plate", "pad"))]
            )
            np.savetxt(example / f"{name}.csv", table, "%.6g", ",", header="t,U,I,plate,pad", comments="")


def make_readings(name: str, end: float, intervals: int, noise: float, problem: str = "problem.toml") -> None:
    example = PACKAGE / "examples" / name
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        shutil.copytree(example, work, dirs_exist_ok=True)
        if (example / "board.geo").exists():
            for folder, scale in ((example, "1"), (work, "0.5")):
                subprocess.run(["gmsh", "-3", "-v", "2", "-clscale", scale, "board.geo"], cwd=folder, check=True)
        text = (example / problem).read_text().replace('"first-reading"', "8.0")
        log = re.findall(r'\[data\]\nfile = "(.+?)"', text)[0]
        text = re.sub(r"(?s)\[parameters\].*?\n\n", TRUE_PARAMETERS, text)
        text = re.sub(r"(?m)^cells = [][\d, ]+", lambda line: re.sub(r"\d+", _doubled, line[0]), text)
        text = re.sub(r"\[time\]\n.*", "", text)
        (work / "problem.toml").write_text(f"{text}\n[time]\nend = {end}\nsteps = {FINER * intervals}\n")
        simulate = ["simulate", work / "problem.toml", "-o", work / "out", "--noise", str(noise), "--quiet"]
        simulate += ["--seed", str(int(problem != "problem.toml"))]
        subprocess.run([sys.executable, "-m", "firedrake_srcid", *map(str, simulate)], check=True)
        table = np.genfromtxt(work / "out/readings.csv", delimiter=",", names=True)
    kept = np.isin(table["t"], np.unique(table["t"])[::FINER])
    for axis in {"x", "y"} & set(table.dtype.names or ()):
        kept &= np.isin(table[axis], np.unique(table[axis])[::2])
    np.savetxt(
        example / log,
        table[kept],
        "%.6g",
        ",",
        header=",".join(table.dtype.names or ()),
        comments="",
    )


def make_film() -> None:
    """The film example's frames, from a finer simulation, with the faults of a real camera."""
    example = PACKAGE / "examples/film"
    text = (example / "problem.toml").read_text().replace("[40, 30, 3]", "[80, 60, 6]")
    text = re.sub(r"(?m)^(file|calibration) = .*\n", "", text).replace("[film]", "[film]\nsize = [96, 72]")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "problem.toml").write_text(f"{text}\n[time]\nend = 20\nsteps = {FINER * 50}\n")
        simulate = ["simulate", f"{scratch}/problem.toml", "-o", f"{scratch}/out", "--quiet"]
        subprocess.run([sys.executable, "-m", "firedrake_srcid", *simulate], check=True)
        frames = np.nan_to_num(np.load(f"{scratch}/out/film.npy"), nan=17.0)  # a colder wall lies behind the plate
    random = np.random.default_rng(0)
    frames += 0.05 * random.standard_normal(frames.shape) + 0.2 * random.standard_normal(frames.shape[1:])
    frames[:, [20, 33, 51], [70, 41, 28]] = 60.0
    frames[34] = frames[33]
    np.savez_compressed(example / "film.npz", frames=np.round(100 * frames).astype(np.int16))


if __name__ == "__main__":
    (PACKAGE / "problem.schema.json").write_text(json.dumps(ProblemFile.model_json_schema(), indent=1) + "\n")
    if "coldplate" in sys.argv[1:]:
        make_calibration()
        make_runs()
    for chosen in sys.argv[1:]:
        if chosen == "film":
            make_film()
        else:
            make_readings(chosen, *RECORDS[chosen])
