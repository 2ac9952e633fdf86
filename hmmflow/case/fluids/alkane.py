"""`model = "alkane"`: a liquid that is built from a SMILES."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.atomistic import Atomistic
from hmmflow.case.fluids.backends import NativeBackend
from hmmflow.case.md import MDSettings
from hmmflow.chemistry import alkane_properties as properties
from hmmflow.chemistry import trappe
from hmmflow.chemistry.smiles import CarbonSkeleton, read_smiles
from hmmflow.engines.lammps.source import Source
from hmmflow.engines.lammps.translation import Translation, translate
from hmmflow.engines.lammps.units import UNITS
from hmmflow.engines.preparation import Preparation, Prepared
from hmmflow.errors import InputError
from hmmflow.settings import Count, Number, Positive

MOST_ATOMS = 500_000
_USUAL_EDGE = 42.0
"""The default edge of the box, in Å. With TraPPE's cutoff, uniaxial extension needs nearly this."""
_MARGIN = 1.03
"""The factor on the least edge, since the density at a pressure is not known beforehand."""
_DENSITIES, _HOTTEST, _HIGHEST_PRESSURE = (100, 1400), 1000, 5e9
"""The limits, in kg/m³, K and Pa, beyond which a value is taken for a mistake of units."""
_FIRST_WEISSENBERG, _HIGHEST_FIRST_RATE = 10, 5e11
"""The default of `closure.offline_rate` is the first over the stress time, and at most the second,
in 1/s. Both are choices by judgement."""
_TURNING_TIME, _COIL_EDGE = 2.5e-13, 7.5
"""Before its preparation, a molecule of n carbons at 300 K is guessed to turn in `_TURNING_TIME` ×
(4 + n²) seconds. The default box is at least `_COIL_EDGE` × √(backbone carbons) Å wide, to hold a
coil. Both are rough choices by judgement."""
_TENSION = -30e6
"""A pressure below this, in Pa, is a large tension. At a real liquid's density the model has up to
about half of it."""
_ACCURACY = (
    "The force field is TraPPE-UA, with flexible bonds. It was fitted to phase equilibria, and is "
    "known to give too low a viscosity: by 40 to 50% for decane and dodecane at 298 K, up to 100 "
    "MPa. United-atom models fall short by up to 80% for long chains that are cold or compressed "
    "(Dysthe et al. 2000). No error bar includes that."
)


class Alkane(Atomistic):
    """A linear or branched alkane, with the TraPPE-UA force field. All is in SI, except the times
    in [md], which are in fs."""

    model: Literal["alkane"] = "alkane"
    smiles: str
    """The molecule, such as `"CCCCCCCCCC"` for decane."""
    density: Positive | None = None  # type: ignore[assignment]
    """In kg/m³. Give this or `pressure`."""
    molecules: Count | None = None
    """How many the box holds. Default: those that fill a cube of 42 Å, or more for long chains."""
    cutoff: Annotated[Number, Field(ge=8, le=25)] = trappe.CUTOFF
    """The cutoff of the pair forces, in Å. A shorter one is faster, and departs from TraPPE."""
    larger_box = ("fluid.molecules", "Raise it")
    is_si: ClassVar[bool] = True
    needs_preparation: ClassVar[bool] = True
    lammps_time_step: ClassVar[float] = 2.0

    @model_validator(mode="after")
    def _is_a_liquid(self) -> Self:
        self._check_state()
        if self.density is None and self.pressure is None:
            remedy = "Give pressure in Pa, such as 1e5, or density in kg/m³"
            raise InputError("the liquid's state is missing", remedy, "fluid.pressure")
        if self.density and not _DENSITIES[0] <= self.density <= _DENSITIES[1]:
            problem = f"at {self.density:g} kg/m³ an alkane boils or freezes"
            raise InputError(problem, "Give it in kg/m³; a liquid has 600 to 900", "fluid.density")
        for key, limit, unit in (
            ("temperature", _HOTTEST, "K"),
            ("pressure", _HIGHEST_PRESSURE, "Pa"),
        ):
            if (getattr(self, key) or 0) > limit:
                problem = f"{getattr(self, key):g} is over the limit of {limit:g}"
                raise InputError(problem, f"Give it in {unit}", f"fluid.{key}")
        properties.check_liquid(self.skeleton, self.temperature, self.pressure)
        self._check_size()
        return self

    @property
    def skeleton(self) -> CarbonSkeleton:
        return read_smiles(self.smiles)

    @property
    def prepared(self) -> Prepared:
        turning = _TURNING_TIME * (4 + self.skeleton.carbons**2) * (300 / self.temperature) ** 3
        return self._found or Prepared(pressure=self.pressure, stress_time=turning)

    @cached_property
    def source(self) -> Source:
        data = trappe.data_file(self.skeleton, self._count, self._edge(self._count))
        return Source(script=trappe.script(self.cutoff), data=data, units="real")

    def first_rate(self) -> float:
        rate = _FIRST_WEISSENBERG / (self.prepared.stress_time or 1.0)
        return float(f"{min(rate, _HIGHEST_FIRST_RATE):.1g}")

    def preparation(self, md: MDSettings) -> Preparation:
        """The native engine prepares it for LAMMPS too, since it can part molecules that overlap.

        The names of LAMMPS's samples have no native scheme in them, so those keep to the first.
        """
        translation, scheme = translate(self.lammps_model), self._scheme if self.is_native else 1
        assert isinstance(translation, Translation)
        engine = NativeBackend(self.having(None), translation, scheme).preparing_engine(md)
        is_liquid = self.temperature < properties.critical_point(self.skeleton)[0]
        return Preparation(engine, self.pressure, is_liquid, awaits_molecules=True)

    def notes(self) -> list[str]:
        found = [
            f"The box holds {self._count} molecules of {self.skeleton.formula}.",
            *super().notes(),
        ]
        if self.is_prepared:
            found.append(f"Its stress relaxes in about {self.prepared.stress_time:.2g} s.")
        return [*found, _ACCURACY]

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        found, pressure = super().cautions(md, closure), self.prepared.pressure or 0.0
        if pressure < _TENSION:
            found.append(
                f"At this density the pressure is {pressure / 1e6:.0f} MPa: the liquid is under "
                "tension, and would boil in time. Raise the density, or set fluid.pressure "
                "without fluid.density."
            )
        is_set = self.pressure is not None
        return [*found, *properties.cautions(self.skeleton, self.temperature, pressure, is_set)]

    def box_advice(self, along_flow: bool = False) -> str:
        return "Raise fluid.molecules"

    def boiling_pressure(self, temperature: float) -> float | None:
        given = self.vapour_pressure
        return properties.vapour_pressure(self.skeleton, temperature) if given is None else given

    def phase_limit(
        self, md: MDSettings, temperature: float, density: float, pressure: float
    ) -> str | None:
        """The real liquid's, since a small box stays liquid far beyond them."""
        states = (temperature, pressure), (self.temperature, self.prepared.pressure or 0.0)
        there, here = (t < properties.melting_point(self.skeleton, p) for t, p in states)
        if self.skeleton.is_linear and there and not here:
            melts_at = properties.melting_point(self.skeleton, pressure)
            return f"freezes: at that pressure it melts at about {melts_at:.0f} K"
        is_torn = pressure - properties.vapour_pressure(self.skeleton, temperature) < _TENSION
        return "boils" if is_torn else None

    def _named_model(self) -> dict[str, Any]:
        bonds = [list(bond) for bond in self.skeleton.bonds]
        sizes = {"molecules": self._count, "density": self.density, "cutoff": self.cutoff}
        return {"bonds": bonds, **sizes, "force_field": "TraPPE-UA"}

    def _edge(self, molecules: int) -> float:
        """Return the edge of the cube that they fill, in Å, at the given density or at a guess."""
        density = self.density or properties.density(
            self.skeleton, self.temperature, self.pressure or 0
        )
        mass = molecules * self.skeleton.molar_mass * UNITS["real"].mass
        return float((mass / density) ** (1 / 3) / UNITS["real"].length)

    def _molecules_in(self, edge: float) -> int:
        return math.ceil((edge / self._edge(1)) ** 3)

    @property
    def _count(self) -> int:
        """The molecules in the box. By default they are whole batches of 8, in a box wider than a
        coil."""
        edge = max(_USUAL_EDGE, 3 * self.cutoff, _COIL_EDGE * math.sqrt(self.skeleton.backbone))
        return self.molecules or 8 * math.ceil(self._molecules_in(edge) / 8)

    def _check_size(self) -> None:
        least = self._molecules_in(2 * self.cutoff * (1.001 if self.density else _MARGIN))
        if self._count < least:
            raise InputError(
                f"{self._count} fill a box of {self._edge(self._count):.3g} Å, which is too small "
                f"for the cutoff of {self.cutoff:g} Å",
                f"Give {least} or more, or lower fluid.cutoff",
                "fluid.molecules",
            )
        if self._count * self.skeleton.carbons > MOST_ATOMS:
            problem = f"they have over {MOST_ATOMS:,} carbons"
            raise InputError(problem, "Give fewer, and more md.replicas", "fluid.molecules")
