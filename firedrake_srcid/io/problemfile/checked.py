"""Reads a problem file with the mesh and the logs that it names, and checks them against each other.

None of this needs Firedrake, so bad input is refused quickly.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...common import limits
from ...common.choices import FROM_READINGS, STEADY
from ...common.errors import InputError, located
from ...common.files import digest
from ...common.simplices import Locator, off_axis, written
from ...observations.films.film import film_names
from ..readers.expressions import Expression, combine, constant
from ..readers.meshes.body import Body
from ..storage.folder import simulated_names, solved_names
from . import entries, schema
from .body import Bodies, mesh_warnings
from .films import CheckedFilm
from .measurements import Measurements
from .parse import checked_keys, film_path, key_path, read_toml
from .readings import Logs
from .runs import Run
from .scales import scale_warnings
from .scope import Quantity, Scope
from .sensors import CheckedSensor, Tags, check_sensor
from .time_grid import time_grid
from .values import Checked, check_value, variables_of

Values = dict[str, Checked]
VARIABLES_OF = {"none": "", "time": "t", "space": "xyz", "space-time": "xyzt"}  # by what a source varies in


@dataclass(frozen=True)
class CheckedSource:
    """One [[source]] table, with its values checked and its place resolved to tags."""

    keys: schema.Source
    values: Values
    region: Tags | str | None
    boundary: Tags | str | None

    @property
    def exact_varies(self) -> str:
        """What the source must vary in to represent its exact value: as stated if that suffices, or else as needed."""
        variables = variables_of(self.values["exact"]) if "exact" in self.values else set()
        suffices = {"time": variables <= {"t", "u"}, "space": not variables & {"t", "u"}, "space-time": True}
        if self.keys.known and not self.keys.given("varies"):
            return next(kind for kind in suffices if suffices[kind])
        return self.keys.varies if suffices.get(self.keys.varies, not variables) else "space-time"


def _numbers_in(keys: dict[str, object]) -> list[float]:
    """All numbers among the keys, also within expressions, but not within names such as log_1773740465.csv."""
    found = re.findall(r"(?<![\w.])\d+\.?\d*(?:[eE][-+]?\d+)?(?![\w.])", json.dumps(keys, default=str))
    return [float(number) for number in found]


class CheckedFile:
    """A problem file with its mesh, time grid, coefficients, sources and readings, all read and checked.

    `simulating` means that the readings are still to be made, so their file need not exist. If the file has
    several runs, this is the one that `run` gives.
    """

    def __init__(self, path: Path, simulating: bool = False, run: Run | None = None) -> None:
        self.path = path
        self.run = run
        self.where = f"{path}: run {run.name!r}" if run else str(path)  # the start of an error's message
        self.simulating = simulating
        self.notes: list[str] = []
        self._temperatures: dict[str, float] = {}  # that are given as plain numbers, by their keys
        self._given: dict[str, object]
        with located(self.where):
            self.text, self._given = (run.text, run.keys) if run else read_toml(path)
            self.keys = checked_keys(self._given)
            self.units = self.keys.units.temperature if self.keys.units else None
            numbers = _numbers_in(self._given)
            self.logs = Logs(path.parent, self.keys.data, self.notes, self.units, numbers, self.keys.time.steady)
            self.scope = Scope(self.keys, path.parent, self.logs)
            self._require_task()
            self.body = self._body(run.bodies if run else Bodies())
            self.sensors = self._check_positions()
            self.films = self._films()
            self.measurements = Measurements(self.keys.data, self.scope, self.body.dimension, self.films)
            self.grid = time_grid(self.keys.time, self.measurements, self.films, simulating, self.notes)
            with located("time"):
                limits.require_size(self.grid.steps, len(self.body.points))
            if not simulating:
                self.measurements.require_cover(self.grid)
            self.material, self.regions = self._materials()
            self.boundaries = self._boundaries()
            self.data_boundary = self.tags(self.keys.data.boundary, "data.boundary", True) if self.keys.data else None
            self.sources = [self._source(index, source) for index, source in enumerate(self.keys.source)]
            self.warnings = [*self.scope.warnings, *mesh_warnings(self.keys.mesh, self.body, bool(self.units))]
            self.warnings += [] if simulating else self._data_warnings()
        self.notes[:] = dict.fromkeys(self.notes)
        self.input_paths = [path.absolute() for path in self._inputs().values()]
        # At once, since a script may write to the files or change its directory before it saves a result.
        self.input_hashes = {name: digest(path) for name, path in self._inputs().items()}

    def _require_task(self) -> None:
        for index, source in enumerate(self.keys.source):
            if self.simulating and source.exact is None:
                raise InputError(
                    f"{key_path('source', index, 'exact')}: simulate and plan need the value of every source."
                )
        if not self.simulating and self.keys.data is None and not self.keys.film:
            raise InputError("data: this table is missing, and so is [film], so there are no readings to explain.")
        if not (self.simulating or self.fits) and all(source.known for source in self.keys.source):
            raise InputError("source: no source is sought. Add a [[source]] that is not known, or fit a parameter.")

    @property
    def fits(self) -> bool:
        return any(stated.fit for stated in self.scope.parameters.values())

    @property
    def result_names(self) -> tuple[str, ...]:
        """The files that solving or simulating this problem writes."""
        return (
            simulated_names(self.keys.data is not None, len(self.films)) if self.simulating else solved_names(self.fits)
        )

    def _body(self, bodies: Bodies) -> Body:
        faces = {}
        for name, table in self.keys.boundary.items():
            if table.where is not None:
                with located(key_path("boundary", name, "where")):
                    faces[name] = self.scope.resolve(table.where)
        mesh = self.keys.mesh
        body = bodies.named(mesh, faces, self.path.parent, self.keys.time.steps or 1)
        self.notes += [f"{mesh.file}: {note}" for note in body.notes if mesh.file]
        return body

    def _check_positions(self) -> dict[str, CheckedSensor]:
        locator = Locator(self.body.points, self.body.cells)
        sensors = {}
        for name, keys in self.keys.data.sensors.items() if self.keys.data else ():
            names = keys.boundary or keys.region
            where = key_path("data", "sensors", name)
            tags = (self.tags(names, where, bool(keys.boundary)) or "all") if names else None
            sensors[name] = check_sensor(name, keys, self.scope, locator, tags)
        for name, position in self.keys.probes.items():
            with located(key_path("probes", name)):
                if (place := locator.inside(position)).moved:
                    self.notes.append(
                        f"Probe {name!r} was just outside the mesh and was moved to {written(place.point)}."
                    )
        return sensors

    def _films(self) -> list[CheckedFilm]:
        films = []
        with located("film"):
            names = film_names([keys.name for keys in self.keys.film])
        for index, (keys, name) in enumerate(zip(self.keys.film, names)):
            where = film_path(index, len(names))
            place = keys.boundary or keys.region
            key = f"{where}.{'boundary' if keys.boundary else 'region'}"
            tags = (self.tags(place, key, bool(keys.boundary)) or "all") if place else None
            films.append(CheckedFilm(keys, name, where, tags, self.logs))
            _ = films[-1].mask  # now, so that it counts among the inputs
        return films

    def _data_warnings(self) -> list[str]:
        if set(self.logs.unconverted.values()) == {"F"}:
            self.notes.append("The readings are in °F and are not converted; the model's values must be per °F too.")
        ambients = [value for key, value in self._temperatures.items() if key.endswith(("ambient", "surroundings"))]
        self.measurements.warn_of_damage(self.grid, None if self._may_quench else ambients)
        scales = scale_warnings(self.logs.unconverted, self.measurements.records, self._temperatures)
        return list(dict.fromkeys([*self.logs.warnings, *scales]))

    @property
    def _may_quench(self) -> bool:
        """Whether the model has a cooling that changes, so that a sudden fall is to be expected."""
        tables = [self.material, *self.regions.values(), *self.boundaries.values()]
        cooling = [values[key] for values in tables for key in ("transfer", "reaction", "value") if key in values]
        factors = [source.values["factor"] for source in self.sources if "factor" in source.values]
        return any(variables_of(v) & {"t", "u"} for v in cooling) or any("u" in variables_of(v) for v in factors)

    @cached_property
    def _first_reading(self) -> Quantity:
        """The mean of the sensors' first readings, less their offsets. A film counts as one sensor."""
        of_films = []
        for film in self.films:
            tags = film.tags if isinstance(film.tags, tuple) else None
            on_boundary = bool(film.keys.boundary) or (not film.keys.region and self.body.dimension == 3)
            of_films.append(film.first_reading(self.body, self._simplices(tags, on_boundary), self.grid))
        firsts = self.measurements.first_readings(self.grid, of_films)
        mean = constant(float(np.mean(list(firsts.values()))))
        for name, sensor in self.sensors.items():
            if name in firsts:
                mean = combine("sub", mean, combine("div", sensor.offset.expression, constant(len(firsts))))
        return Quantity(mean, self.scope)

    def _checked(self, given: entries.Given | tuple[Expression | entries.Logged, ...] | str) -> Checked:
        if isinstance(given, tuple):
            return tuple(self.scope.quantity(entry) for entry in given)
        if isinstance(given, list):
            return [[self.scope.quantity(entry) for entry in row] for row in given]
        return self._first_reading if isinstance(given, str) else self.scope.quantity(given)

    def _values(self, table: entries.Table, names: tuple[str, ...], where: str, simplices: np.ndarray) -> Values:
        values = {}
        for name in table.given(*names):
            given = getattr(table, name)
            if given in (STEADY, FROM_READINGS):
                continue
            with located(f"{where}.{name}"):
                value = values[name] = self._checked(given)
                role = f"boundary {name}" if name == "capacity" and isinstance(table, schema.Boundary) else name
                check_value(role, value, self.body.points, simplices, self.grid)
            is_temperature = name in ("ambient", "surroundings", "initial", "value") and isinstance(given, Expression)
            if is_temperature and isinstance(value, Quantity) and not value.variables:
                self._temperatures[f"{where}.{name}"] = float(value.evaluate())
        return values

    @property
    def sensors_as_given(self) -> dict[str, object]:
        data = self._given.get("data")
        return dict(data.get("sensors", {})) if isinstance(data, dict) else {}

    def tags(self, names: list[str] | None, where: str, boundary: bool) -> Tags | None:
        """The tags of named regions or boundaries. None stands for the whole body or boundary."""
        parts = self.body.boundaries if boundary else self.body.regions
        if names is None or ("all" in names and "all" not in parts.tags):
            return None
        with located(where):
            tags = tuple(sorted({tag for name in names for tag in parts.find(name)}))
            if not len(self._simplices(tags, boundary)):
                raise InputError("this is the axis r = 0, which is no boundary.")
        return tags

    def _simplices(self, tags: Tags | None, boundary: bool) -> np.ndarray:
        body = self.body
        simplices, parts = (body.facets, body.boundaries) if boundary else (body.cells, body.regions)
        chosen = simplices if tags is None else simplices[parts.members(tags)]
        return chosen[off_axis(body.points, chosen, self.keys.mesh.symmetry)] if boundary else chosen

    def _materials(self) -> tuple[Values, dict[Tags, Values]]:
        """The values of the whole body, and those of regions, which may overlap if they set different keys."""
        names = tuple(schema.Material.model_fields)
        by_tag: dict[int, Values] = {tag: {} for tag in np.unique(self.body.regions.item_tags).tolist()}
        setters: dict[tuple[int, str], str] = {}
        for region, table in self.keys.model.regions.items():
            where = key_path("model", "regions", region)
            tags = self.tags([region], where, False) or tuple(by_tag)
            for name, value in self._values(table, names, where, self._simplices(tags, False)).items():
                for tag in tags:
                    if setters.setdefault((tag, name), region) != region:
                        raise InputError(
                            f"{where}.{name}: this region overlaps {setters[tag, name]!r}, which sets it too."
                        )
                    by_tag[tag][name] = value
        material: Values = {}
        for name in names:
            remaining = tuple(tag for tag, values in by_tag.items() if name not in values)
            material |= self._values(self.keys.model, (name,), "model", self._simplices(remaining, False))
        tables = [self.keys.model, *self.keys.model.regions.values()]
        if any(table.given("ambient") for table in tables) and not any(table.given("reaction") for table in tables):
            self.notes.append("The model has an ambient but no reaction, so that ambient has no effect.")
        has_reaction = any(table.given("reaction") for table in tables)
        if self.films and has_reaction and not any(table.given("ambient") for table in tables):
            self.logs.warnings.append("The model has a reaction but no ambient, so it is cooled towards 0.")
        return material, {(tag,): values for tag, values in by_tag.items() if values}

    def _boundaries(self) -> dict[Tags | str, Values]:
        owners: dict[int, str] = {}
        tables = {name: table for name, table in self.keys.boundary.items() if table.model_fields_set != {"where"}}
        for name in self.keys.boundary:
            if name not in tables and "all" in tables:
                self.notes.append(f"{key_path('boundary', name)} only names faces. To insulate them, give it flux = 0.")
        chosen = {name: self.tags([name], key_path("boundary", name), True) for name in tables}
        for name, tags in chosen.items():
            for tag in tags or ():
                if owners.setdefault(tag, name) != name:
                    raise InputError(
                        f"{key_path('boundary', name)}: this overlaps {owners[tag]!r}; a face has one condition."
                    )
        rest = tuple(set(self.body.boundaries.item_tags.tolist()) - set(owners))
        found: dict[Tags | str, Values] = {}
        for name, table in tables.items():
            where = key_path("boundary", name)
            facets = self._simplices(chosen[name] or rest, True)
            found[chosen[name] or "all"] = self._values(table, tuple(schema.Condition.model_fields), where, facets)
            if table.given("ambient") and not table.given("transfer", "emissivity"):
                self.notes.append(f"{where} has an ambient but no transfer, so the ambient has no effect.")
            if table.given("surroundings") and not table.given("emissivity"):
                self.notes.append(f"{where} has surroundings but no emissivity, so they have no effect.")
        return found

    def _source(self, index: int, source: schema.Source) -> CheckedSource:
        where = key_path("source", index)
        on_boundary = bool(source.boundary)
        place = "boundary" if on_boundary else "region"
        tags = self.tags(source.boundary or source.region, f"{where}.{place}", on_boundary)
        values = self._values(source, ("factor", "prior", "exact"), where, self._simplices(tags, on_boundary))
        if beyond := set(source.along or ()) - set("xyz"[: self.body.dimension]):
            raise InputError(f"{where}.along: the mesh is {self.body.dimension}D and has no coordinate {min(beyond)}.")
        allowed = set(VARIABLES_OF[source.varies]) - (set("xyz") - set(source.along or "xyz"))
        if "prior" in values and (extra := variables_of(values["prior"]) - allowed):
            what = " and ".join(sorted(allowed)) if source.along else source.varies
            varies = "is one number" if source.varies == "none" else f"varies in {what} only"
            raise InputError(f"{where}.prior: it depends on {min(extra)}, but the source {varies}.")
        named = tags or "all"
        return CheckedSource(source, values, None if on_boundary else named, named if on_boundary else None)

    @property
    def solve_settings(self) -> dict[str, object]:
        """The arguments of `InverseProblem.solve` that the file has keys for."""
        stopping = {key: getattr(self.keys.solver, key) for key in ("rtol", "atol", "max_iterations")}
        return dict(self.keys.regularization) | stopping

    def _inputs(self) -> dict[str, Path]:
        """Each file that was read, by its path from the problem file."""
        home = self.path.parent
        paths = [self.path, *(path for paths, _ in self.logs.opened for path in paths)]
        paths += [home / self.keys.mesh.file] if self.keys.mesh.file else []
        paths += [path for film in self.films for path in film.paths]
        paths += [self.scope.loaded_from] if self.scope.loaded_from else []
        return {str(path.relative_to(home) if path.is_relative_to(home) else path): path for path in paths}

    @cached_property
    def fingerprint(self) -> str:
        """A hash that changes with the keys, the mesh or a log, but not with the problem file's comments."""
        _, *other_hashes = self.input_hashes.values()
        hashed = hashlib.sha256(json.dumps([self._given, other_hashes], default=str).encode())
        body = self.body
        for array in (body.points, body.cells, body.regions.item_tags, body.boundaries.item_tags):
            hashed.update(array.tobytes())
        return hashed.hexdigest()
