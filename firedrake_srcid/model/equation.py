"""The weak form of the heat equation and its Crank–Nicolson step, in UFL.

With the enthalpy H(u) = ∫ c du of the capacity c, the state u satisfies, for all test functions v,

    (∂H(u)/∂t, v) + a(u, v) = ℓ(v) + Σ (factor · f, v).

Here a is `bilinear_form`, ℓ is `load_form`, and the sum is over the sought sources f. Robin conditions are part of
these forms; Dirichlet values are only bound here, and imposed by the time stepping. Every integral carries the weight
of the symmetry. A *bound* value has placeholder coefficients for its symbols (see `coefficients/schedule.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ..common import limits
from ..common.errors import InputError, located, require_choice
from ..common.timegrid import TimeGrid
from .checks import Checked, require_valid
from .coefficients.comparisons import inequalities, magnitude
from .coefficients.corners import corner_offsets
from .coefficients.cut_cells import CutCells
from .coefficients.parameters import Parameter, ParameterValues
from .coefficients.remainders import sawtooth_phases
from .coefficients.schedule import Schedule, Symbolic, Timing
from .coefficients.signals import Sampling
from .coefficients.singularities import with_finite_derivatives
from .coefficients.temperature import TableRange
from .coefficients.values import Value, as_expression, coefficients, terminals
from .description import KnownSource, Physics, Source, Values, place_of
from .enthalpy import Enthalpy
from .geometry import Place
from .nodes import Nodes
from .stages import Stages, Stepping

SURROUNDINGS = ("ambient", "surroundings", "value")  # the keys that give a temperature outside the body
STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)
SCHEMES: dict[str, Sampling] = {"midpoint": "mean", "paper": "end"}  # when coefficients are sampled
AT_LEVELS: dict[str, Sampling] = {"initial": "start", "value": "end"}  # sampled at time levels in both schemes


@dataclass(frozen=True)
class BoundFactor:
    """A source's known factor as a bound value, and the place in which it acts. A known source is all factor."""

    factor: Expr
    place: Place


@dataclass(frozen=True)
class Discretisation:
    """The elements, the time grid, the scheme and the substeps with which an equation is discretised."""

    nodes: Nodes
    time: TimeGrid
    scheme: str
    stepping: Stepping


class Equation:
    """The forms of a `HeatModel` for one discretisation and one set of parameter values.

    Where a coefficient depends on `u`, it has the placeholder `temperature`, which `at` replaces by a stage's states.
    """

    def __init__(self, discretisation: Discretisation, physics: Physics, parameter_values: ParameterValues) -> None:
        self.discretisation = discretisation
        self.nodes = discretisation.nodes
        self.time = discretisation.time
        self.geometry = self.nodes.geometry
        self.space = self.nodes.space
        self.scheme = discretisation.scheme
        geometry = self.geometry
        stepping = discretisation.stepping
        self.physics = physics
        require_choice(self.scheme, SCHEMES, "scheme")
        limits.require_size(self.time.steps * stepping.substeps, len(geometry.points))
        self.stages = Stages(self.time, stepping)
        self.temperature = fd.Function(self.space)  # the placeholder for `u`
        self.schedule = Schedule(geometry.mesh, self.stages, self.scheme, parameter_values, self.temperature)
        self.absolute_zero = physics.absolute_zero
        self.table_ranges = list[tuple[str, Place, TableRange]]()
        # For each value with a jump that a parameter moves in space: its volume-fraction form and the parameter's name.
        self.moving_jumps: dict[tuple[str, Place, Expr], tuple[Expr, str]] = {}
        self.thresholds: set[Parameter] = set()  # the parameters that the temperature is compared with
        self.has_travelling_pulses = False
        self.share = self.schedule.tabled(self.stages.share) if stepping.damped else 1
        self.gate = self.schedule.tabled(self.stages.gate) if stepping.damped else 1
        self.theta = 1.0 if self.time.is_steady else 0.5  # the weight of the new state in Ū
        self.rate = fd.Constant(0.0 if self.time.is_steady else 1 / self.stages.fine.step)  # 1/τ
        self.materials: dict[Place, Values] = {}
        self.dirichlet: dict[Place, Values] = {}
        self._robin: dict[Place, Values] = {}
        self._inflows: dict[Place, Expr] = {}
        materials = physics.materials
        boundaries = physics.boundaries
        for place, material in zip(geometry.partition(list(materials), False), materials.values()):
            if place.tags != ():
                self.materials[place] = self._bind(materials["all"] | material, place)
        for place, boundary in zip(geometry.partition(list(boundaries), True), boundaries.values()):
            if place.tags == ():
                continue
            if "value" in boundary:
                self.dirichlet[place] = self._bind({"value": boundary["value"], "initial": boundary["value"]}, place)
            else:
                self._robin[place] = self._bind(boundary, place)
        self._known = [self.place(source, source.value) for source in physics.known]
        self.resting = None
        if physics.resting is not None:
            self.resting = [self.place(source, source.value) for source in (*physics.resting, *physics.priors.values())]
        self.advects = bool(self._with("velocity"))
        radiates = bool(self._with("emissivity"))
        values = [value for _, bound in self._with() for value in bound.values()]
        self.nonlinear = radiates or any(map(self.depends_on_temperature, [*values, *(s.factor for s in self._known)]))

    def depends_on_temperature(self, value: Expr) -> bool:
        return self.temperature in terminals(value)

    def function(self, values: np.ndarray) -> fd.Function:
        function = fd.Function(self.space)
        function.dat.data_wo[:] = values
        return function

    def _bound(self, key: str, value: Value, place: Place, timing: Timing) -> Expr:
        """Bind a value, give its moving jumps volume fractions, and make its derivatives finite.

        This also notes the value's tables, moving jumps, thresholds and travelling pulses, for warnings and bands.
        """
        parts = coefficients(as_expression(value))
        self.table_ranges += [(key, place, part) for part in parts if isinstance(part, TableRange)]
        original = self.schedule.bind(value, timing)
        if self.time.is_steady and self.schedule.varies(original):
            raise InputError("in a steady problem, no value can depend on the time.")
        cut_cells = CutCells(self.schedule, place.boundary and key not in AT_LEVELS, self.nodes.degree)
        resolved = cut_cells.resolved(original, key)
        moving = list(filter(cut_cells.moves_with_parameter, inequalities(original)))
        if moving and not original.ufl_shape:
            name = self.schedule.parameters_in(moving[0])[0].name
            mean = cut_cells.resolved(original, "") if resolved.ufl_shape else resolved
            self.moving_jumps[key, place, original] = mean, name
            if resolved.ufl_shape:  # a laminate, whose resistance across the interface must be right too
                resistivity = mean ** (self.geometry.dimension - 1) / ufl.det(resolved)
                self.moving_jumps[key, place, 1 / original] = resistivity, name
        for inequality in filter(self.depends_on_temperature, inequalities(original)):
            self.thresholds.update(self.schedule.parameters_in(inequality))
        for phase in sawtooth_phases(original):
            self.has_travelling_pulses |= self.schedule.varies(phase) and self.schedule.varies_in_space(phase)
        return with_finite_derivatives(resolved)

    def _bind(self, values: Values, place: Place) -> Values:
        """Bind and check the values of one material or boundary, and note the inflow that they give."""
        bound = {}
        for name, value in values.items():
            with located(name):
                bound[name] = self._bound(name, value, place, AT_LEVELS.get(name, SCHEMES[self.scheme]))
                if name in AT_LEVELS and self.depends_on_temperature(bound[name]):
                    raise InputError("this cannot depend on the temperature.")
                require_valid(name, bound[name], place, self.geometry, self.schedule)
        if (inflow := self._inflow(values)) is not None:
            self._inflows[place] = self._bound("flux", inflow, place, SCHEMES[self.scheme])
        return bound

    def _inflow(self, values: Values) -> Expr | None:
        """The heat that the ambient and the surroundings give, such as transfer × ambient; None if there is none.

        It is averaged over a step as a whole, since the mean of a product of pulses is not the product of their means.
        """
        terms = [
            values[loss] * values["ambient"] for loss in ("transfer", "reaction") if {loss, "ambient"} <= {*values}
        ]
        if "emissivity" in values:
            if self.absolute_zero is None:
                raise InputError("radiation needs the unit of temperature: give `units` as 'C' or 'K'.")
            terms.append(self._radiated(values.get("surroundings", values.get("ambient")), values["emissivity"]))
        return sum(terms) if terms else None

    def place(self, source: Source | KnownSource, factor: Value) -> BoundFactor:
        """Bind a source's factor, and find its place. That of a sought source is sampled by step, not by substep."""
        place = place_of(source, self.geometry)
        bound = self._bound("source", factor, place, "step" if isinstance(source, Source) else "mean")
        if bound.ufl_shape:
            raise InputError(f"a source must be a scalar, not a value of shape {bound.ufl_shape}.")
        return BoundFactor(bound, place)

    def _with(self, *keys: str) -> list[tuple[Place, Values]]:
        """Return the regions and Robin boundaries that have a value for each of the keys, with their values."""
        everywhere = (self.materials | self._robin).items()
        return [(place, values) for place, values in everywhere if all(key in values for key in keys)]

    def mass_form(self, u: Expr, v: Expr) -> ufl.Form:
        """m(u, v) = ∫ c u v dx + ∫ c u v ds, with the capacities c of the body and of the Robin boundaries."""
        return sum(self.nodes.integral(m["capacity"] * u * v, place) for place, m in self._with("capacity"))

    def bilinear_form(self, u: Expr, v: Expr) -> ufl.Form:
        """The paper's bilinear form, with advection and radiation added.

            a(u, v) = ∫ (conductivity ∇u·∇v + reaction u v + c velocity·∇u v) dx + ∫ (transfer u + emissivity σ θ⁴) v ds

        Here c is the capacity, and θ is u in kelvin. The form is not linear in u if there is radiation, or a flow
        carries a latent heat. Advection is plain Galerkin, without upwinding.
        """
        integral = self.nodes.integral
        terms = []
        for place, m in self.materials.items():
            terms.append(integral(dot(m["conductivity"] * grad(u), grad(v)) + m["reaction"] * u * v, place))
        terms += [integral(b["transfer"] * u * v, place) for place, b in self._with("transfer")]
        for place, m in self._with("velocity"):
            terms.append(integral(dot(m["velocity"], self._enthalpy_gradient(place, u)) * v, place))
        terms += [integral(self._radiated(u, b["emissivity"]) * v, place) for place, b in self._with("emissivity")]
        return sum(terms)

    def _enthalpy_gradient(self, place: Place, u: Expr) -> Expr:
        """∇H(u) = c(u) ∇u, for the advection term.

        Quadrature points would miss a narrow latent heat. So where c has pieces, this is the gradient of the linear
        function that has the true enthalpy at the cell's corners. What leaves one cell then enters the next.
        """
        enthalpy = self._enthalpies.get(place)
        if enthalpy is None or len(enthalpy.pieces) == 1:
            return self.materials[place]["capacity"] * grad(u)
        mesh = self.geometry.mesh
        degree = self.nodes.degree
        first, *others = (u + dot(grad(u), offset) for offset in corner_offsets(mesh, False, degree))
        along_edges = ufl.as_vector([enthalpy.between(first, other) for other in others])
        return degree * dot(along_edges, ufl.JacobianInverse(mesh))

    def _radiated(self, temperature: Expr, emissivity: Expr) -> Expr:
        """The Stefan–Boltzmann flux, emissivity σ θ⁴, with θ the temperature in kelvin.

        It is written with θ³ |θ|, which rises everywhere, since Newton's method may try a θ below zero.
        """
        kelvin = temperature - fd.Constant(self.absolute_zero)
        return emissivity * STEFAN_BOLTZMANN * kelvin**3 * magnitude(kelvin)

    def load_form(self, v: Expr, known: Sequence[BoundFactor] | None = None) -> ufl.Form:
        """The linear form of all given heat input, or the number 0 if there is none.

            ℓ(v) = Σ (known source, v) + ∫ reaction ambient v dx + ∫ (flux + transfer ambient + emissivity σ θ⁴) v ds

        Here θ is the temperature of the surroundings in kelvin. `known` replaces the model's known sources.
        """
        integral = self.nodes.integral
        terms = [self.source_form(source, 1, v) for source in (self._known if known is None else known)]
        terms += [integral(b["flux"] * v, place) for place, b in self._with("flux")]
        terms += [integral(inflow * v, place) for place, inflow in self._inflows.items()]
        return sum(terms)

    def source_form(self, source: BoundFactor, f: Expr, v: Expr) -> ufl.Form:
        """(factor · f, v) = ∫ factor f v, over the source's region or boundary."""
        return self.nodes.integral(source.factor * f * v, source.place)

    def _between(self, new: Expr, old: Expr) -> Expr:
        """The state Ū at which a stage is evaluated: (new + old)/2, or `new` in an implicit Euler step."""
        if self.time.is_steady:
            return new
        return (0.5 * new + (self.share - 0.5) * old) / self.share if self.stages.damped else 0.5 * (new + old)

    def at(self, symbolic: Symbolic, new: Expr, old: Expr) -> Symbolic:
        """Replace the placeholder `temperature` by the state Ū of the stage from `old` to `new`."""
        return ufl.replace(symbolic, {self.temperature: self._between(new, old)})

    @cached_property
    def _enthalpies(self) -> dict[Place, Enthalpy]:
        capacities = {place: values["capacity"] for place, values in self._with("capacity")}
        return {place: Enthalpy(c, self.schedule) for place, c in capacities.items() if self.depends_on_temperature(c)}

    def enthalpy_form(self, new: Expr, old: Expr, v: Expr) -> ufl.Form:
        """(H(new) − H(old), v), over the body and the boundaries that have a capacity: the heat that a stage stores.

        Where the capacity c does not depend on the temperature, this is ∫ c (new − old) v.
        """
        terms = []
        for place, values in self._with("capacity"):
            enthalpy = self._enthalpies.get(place)
            heat = enthalpy.between(old, new) if enthalpy else values["capacity"] * (new - old)
            terms.append(self.nodes.integral(heat * v, place))
        return sum(terms)

    def sought_source_form(self, new: Expr, old: Expr, sources: Sequence[tuple[BoundFactor, Expr]]) -> ufl.Form:
        """γ Σ (factor · f, v), with the factors taken at Ū: the sought sources' part of −F. See `residual` for γ."""
        v = self.gate * fd.TestFunction(self.space)
        return self.at(sum((self.source_form(source, f, v) for source, f in sources), ufl.Form([])), new, old)

    def residual(self, new: Expr, old: Expr, sources: Sequence[tuple[BoundFactor, Expr]]) -> ufl.Form:
        """The residual of the Crank–Nicolson step from Uⁿ⁻¹ = `old` to Uⁿ = `new`, which is solved for F = 0.

            F(Uⁿ, Uⁿ⁻¹, fⁿ; v) = (H(Uⁿ) − H(Uⁿ⁻¹), v)/τ + s [a(Ū, v) − ℓ(v)] − γ Σ (factor · fⁿ, v)

        Here τ is the length of a substep, Ū = (Uⁿ + Uⁿ⁻¹)/2, and s = γ = 1. Coefficients that depend on the
        temperature are taken at Ū. The schemes differ only in when the coefficients are sampled in time.

        The two implicit Euler half steps of a damped (Rannacher) start have Ū = Uⁿ and s = `share` = ½. The first of
        them has γ = `gate` = 0. A steady problem is a single step with Ū = Uⁿ and 1/τ = 0.
        """
        v = fd.TestFunction(self.space)
        flows = self.bilinear_form(self._between(new, old), self.share * v) - self.load_form(self.share * v)
        return (
            self.enthalpy_form(new, old, self.rate * v)
            + self.at(flows, new, old)
            - self.sought_source_form(new, old, sources)
        )

    def steady_residual(self, u: Expr) -> ufl.Form:
        """a(u, v) − ℓ(v), with the sources of a steady start in ℓ, and the coefficients taken at the temperature u."""
        v = fd.TestFunction(self.space)
        return ufl.replace(self.bilinear_form(u, v) - self.load_form(v, self.resting), {self.temperature: u})

    def to_check(self, new: Expr, old: Expr) -> list[Checked]:
        """Return the values whose validity depends on the state, as they are on the stage from `old` to `new`."""
        checked = []
        between = self._between(new, old)
        for place, values in self._with():
            for key, value in values.items():
                temperature = new if key == "capacity" else between
                if self.depends_on_temperature(value):
                    checked.append(
                        Checked(key, ufl.replace(value, {self.temperature: temperature}), place, temperature)
                    )
            if "emissivity" in values:
                checked.append(Checked("absolute temperature", between - self.absolute_zero, place, between))
        return checked

    def typical_temperature(self) -> float:
        """The mean of the ambient, surrounding and Dirichlet temperatures on the first stage.

        Only those that are uniform in space count. If there are none, the result is 0.
        """
        given = [
            bound[key]
            for bound in (self._robin | self.dirichlet | self.materials).values()
            for key in SURROUNDINGS
            if key in bound
        ]
        numbers = [history[0] for history in map(self.schedule.by_stage, given) if history is not None]
        return float(np.mean(numbers)) if numbers else 0.0

    @cached_property
    def dirichlet_nodes(self) -> np.ndarray | None:
        """The positions of the Dirichlet nodes among this rank's values; None if there is no Dirichlet boundary."""
        return np.unique(np.concatenate([self.nodes.on(place) for place in self.dirichlet])) if self.dirichlet else None
