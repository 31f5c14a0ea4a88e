"""Small problems, and a dense solver in NumPy that shares no code with the package."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import firedrake as fd
import firedrake.adjoint  # noqa: F401  (as any user of a tape does; it lets `assemble` be taped)
import h5py
import numpy as np
import pytest

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.cli.ranks import OPEN_MPI

CHECKOUT = Path(__file__).parents[1]
EXAMPLES = CHECKOUT / "firedrake_srcid/examples"
FAULTS = CHECKOUT / "tests/faults"  # small inputs that were once misread
PUBLIC_DATA = CHECKOUT.parent / "shared/data"
needs_public_data = pytest.mark.skipif(not PUBLIC_DATA.exists(), reason="the public data are not beside the checkout")
KINDS = ("space-time", "time", "space")
SRCID = [sys.executable, "-m", "firedrake_srcid"]
COOLED = {"all": srcid.Boundary(transfer=1.0, flux=0.4)}

ROD = """
[mesh]
interval = [0, 1]
cells = 12
[time]
end = 1
steps = 20
[boundary.all]
transfer = 1
flux = 0.4
[data]
file = "made/readings.csv"
[data.sensors]
near = [0.0]
far = [1.0]
[[source]]
name = "heat"
varies = "time"
exact = "1 + sin(3*t)"
[uncertainty]
discretisation = false
[probes]
middle = [0.5]
"""


def process(*words, timeout=240, **options):
    # The environment is passed on explicitly, without what MPI has since added for this process.
    options = {"env": OPEN_MPI | dict(os.environ), "stdin": subprocess.DEVNULL, **options}
    return subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=timeout, **options)


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


def simulated(command, folder, text=ROD, noise=0.001):
    """A problem file whose readings have been made."""
    (folder / "problem.toml").write_text(text)
    status, _, errors = command("simulate", folder / "problem.toml", "-o", folder / "made", "--noise", noise)
    assert status == 0, errors
    return folder / "problem.toml"


def rod(cells=20, steps=40, end=1.0, **values):
    return srcid.HeatModel(fd.UnitIntervalMesh(cells), srcid.TimeGrid(end, steps), **{"boundaries": COOLED, **values})


def plate(cells=4, steps=4, **values):
    return srcid.HeatModel(
        fd.UnitSquareMesh(cells, cells), srcid.TimeGrid(1, steps), **{"boundaries": COOLED, **values}
    )


def paper_plate(cells, steps):
    mesh = fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1)
    values = {"conductivity": [[3, 1], [1, 2]], "reaction": 1, "initial": 0.4, "boundaries": COOLED, "scheme": "paper"}
    return srcid.HeatModel(mesh, srcid.TimeGrid(1, steps), **values)


def rod_readings(model, positions=(0.0, 0.5, 1.0), noise=1e-3, seed=0, history=None, **source):
    """Readings of a history, from a rod twice as fine as the model."""
    fine = rod(40, 2 * model.time.steps, model.time.end)
    history = fd.sin(fd.pi * t) ** 2 if history is None else history
    state = fine.simulate(srcid.SourceFunction(fine, srcid.Source(varies="time", **source), history))
    return study.sensor_data(state, positions, model.time.levels, noise, seed)


def random_function(problem, seed, name=None):
    f = problem.function(name=name)
    f.values[...] = np.random.default_rng(seed).standard_normal(f.values.shape)
    return f


def in_order(f):
    """A function's values with the vertices of a rod from left to right."""
    return f.values.ravel() if f.source_space.uniform else f.values[..., np.argsort(f.points[:, 0])].ravel()


@dataclass
class DenseRod:
    """The rod of `rod`, read at its two ends and its middle at every level: readings = matrix @ f + free."""

    cells: int
    steps: int
    varies: str

    def __post_init__(self):
        h, tau, n = 1 / self.cells, 1 / self.steps, self.cells + 1
        self.difference = np.diff(np.eye(n), axis=0)
        mass = h / 6 * (np.diag([2, *[4] * (n - 2), 2]) + np.eye(n, k=1) + np.eye(n, k=-1))
        stiffness, ends = self.difference.T @ self.difference / h, np.diag([1, *[0] * (n - 2), 1])
        implicit, explicit = mass / tau + (stiffness + ends) / 2, mass / tau - (stiffness + ends) / 2

        def states(f, flux):
            levels = [np.zeros(n)]
            for row in f.reshape(self.steps, n):
                levels.append(np.linalg.solve(implicit, explicit @ levels[-1] + mass @ row + flux * ends.diagonal()))
            return np.array(levels)

        in_time = np.ones((self.steps, 1)) if self.varies == "space" else np.eye(self.steps)
        self.embedding = np.kron(in_time, np.ones((n, 1)) if self.varies == "time" else np.eye(n))
        self.states = np.array([states(column, 0.0) for column in self.embedding.T])
        seen = [0, self.cells // 2, self.cells]
        self.matrix = self.states[:, :, seen].reshape(len(self.states), -1).T
        self.free = states(np.zeros(self.steps * n), 0.4)[:, seen].ravel()
        self.jumps = np.diff(np.eye(self.steps), axis=0)
        l2 = tau * np.kron(np.eye(self.steps), mass)
        h1 = l2 + tau * np.kron(np.eye(self.steps), stiffness) + np.kron(self.jumps.T @ self.jumps, mass) / tau
        bends = np.diff(self.jumps, axis=0)
        grams = {"l2": l2, "h1": h1, "h2": h1 + np.kron(bends.T @ bends, mass) / tau**3}
        self.gram = {name: self.embedding.T @ gram @ self.embedding for name, gram in grams.items()}
        self.mass, self.tau = mass, tau
        truth = np.random.default_rng(0).random(len(self.states))
        self.readings = (
            self.matrix @ truth + self.free + 0.003 * np.random.default_rng(1).standard_normal(len(self.free))
        )

    def problem(self, noise=None, convolution=True, gradient="taped", from_fit=False, **source):
        model, table = rod(self.cells, self.steps), self.readings.reshape(-1, 3).T
        sensors = [srcid.Sensor(str(x), x, model.time.levels, v, noise=noise) for x, v in zip((0, 0.5, 1), table)]
        options = {"probes": {"quarter": 0.25}, "convolution": convolution, "gradient": gradient}
        options |= {"discretisation": False, "from_fit": from_fit}
        return srcid.InverseProblem(model, sensors, srcid.Source(varies=self.varies, **source), **options)

    def misfit(self, f):
        return self.tau * np.sum((self.matrix @ f + self.free - self.readings) ** 2)

    def hessian(self, weight, penalty):
        return self.tau * self.matrix.T @ self.matrix + weight * self.gram[penalty]

    def minimiser(self, weight, penalty="l2", prior=0.0):
        left = self.readings - self.free - prior * self.matrix.sum(axis=1)
        return prior + np.linalg.solve(self.hessian(weight, penalty), self.tau * self.matrix.T @ left)


def stored_arrays(path):
    found = {}
    with h5py.File(path) as stored:
        stored.visititems(lambda key, item: found.update({key: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return found
