"""The densities and viscosities of decane and dodecane, as a user gets them, beside CoolProp's."""

from __future__ import annotations

import tempfile
import time

from CoolProp.CoolProp import PropsSI

import hmmflow

TEMPERATURE, TOLERANCE = 298.15, 0.2
FLUIDS = {"Decane": (10, 96), "Dodecane": (12, 80)}


def main() -> None:
    print(
        "| Fluid | MPa | Density | CoolProp | Gap | Viscosity, mPa s | CoolProp | Gap | Seconds |"
    )
    for name, (carbons, molecules) in FLUIDS.items():
        for pressure in (1e6, 1e8):
            fluid = {"model": "alkane", "smiles": "C" * carbons, "molecules": molecules}
            fluid |= {"temperature": TEMPERATURE, "pressure": pressure}
            case = {
                "fluid": fluid,
                "md": {"replicas": 2},
                "closure": {"tolerance": TOLERANCE, "min_rate": 1e9},
            }
            started = time.perf_counter()
            with tempfile.TemporaryDirectory() as folder:
                found = hmmflow.train(case, store=folder).summary
            density, law = found["fluid"]["density"], found["closure"]
            viscosity, error = (1e3 * law[f"zero_shear_viscosity{end}"] for end in ("", "_error"))
            real = [PropsSI(each, "T", TEMPERATURE, "P", pressure, f"n-{name}") for each in "DV"]
            print(
                f"| {name} | {pressure / 1e6:g} | {density:.1f} | {real[0]:.1f} "
                f"| {density / real[0] - 1:+.1%} | {viscosity:.3f} ± {error:.3f} "
                f"| {1e3 * real[1]:.3f} | {viscosity / real[1] / 1e3 - 1:+.0%} "
                f"| {time.perf_counter() - started:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
