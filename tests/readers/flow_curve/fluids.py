"""A `table` fluid from the text of its files, and the moduli and viscosities to fill them with."""

import numpy as np

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.table import Table
from hmmflow.case.input_file import InputFile


def csv(headings, *columns, between=",", digits=6):
    """A number in place of a column stands in every row."""
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    lines = (between.join(f"{value:.{digits}g}" for value in row) for row in rows)
    return "\n".join([headings, *lines]) + "\n"


def fluid_of(text, name="table.csv", *, memory=False, second=None, **keys):
    if second:
        keys["second_file"] = InputFile(second[0], second[1].encode())
    fluid = Table(file=InputFile(name, text.encode()), **keys)
    fluid.read(ClosureSettings(memory=memory), is_stored=False)
    return fluid


def law_of(fluid):
    return fluid.whole_law(ClosureSettings(memory=bool(fluid.rheometry)), fluid.temperature)


def moduli(frequencies, *modes):
    """G′ + i G″ of Maxwell modes, each given as (G, λ)."""
    turns = 1j * np.asarray(frequencies)
    return sum(modulus * turns * time / (1 + turns * time) for modulus, time in modes)


def oil(rates, celsius, megapascals):
    """In Pa s: Carreau's law, shifted by 0.04 for each kelvin and 0.02 for each MPa."""
    at_rest = 0.05 * np.exp(0.02 * np.asarray(megapascals) - 0.04 * (np.asarray(celsius) - 40))
    return at_rest * (1 + (at_rest * np.asarray(rates) / 5e6) ** 2) ** -0.275
