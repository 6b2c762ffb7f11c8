"""The temperature that a simulation is held at."""

import openmm
from openmm.app import Simulation

from ...units import KELVIN, as_number


def thermostat_temperature(simulation: Simulation) -> float | None:
    """The temperature in K that the integrator or an Andersen thermostat holds, if any."""
    if hasattr(simulation.integrator, "getTemperature"):
        return as_number(simulation.integrator.getTemperature(), KELVIN, "the temperature")
    return dict(simulation.context.getParameters()).get(openmm.AndersenThermostat.Temperature())
