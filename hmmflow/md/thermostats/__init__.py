"""Thermostats, one to a file. A new one subclasses `Thermostat` and joins the table below."""

from hmmflow.md.thermostats.base import Thermostat
from hmmflow.md.thermostats.configurational import Configurational
from hmmflow.md.thermostats.isokinetic import Isokinetic
from hmmflow.md.thermostats.lowe_andersen import LoweAndersen

THERMOSTATS: dict[str, type[Thermostat]] = {
    kind.name: kind for kind in (Isokinetic, LoweAndersen, Configurational)
}
