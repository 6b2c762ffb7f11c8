"""Polarizabilities of water and of the elements, as volumes in nm^3."""

from typing import NamedTuple

from ...errors import InputError
from ...units import BOHR


class WaterParameters(NamedTuple):
    """Polarizabilities and charges of oxygen and hydrogen. They include the molecule's own polarization."""

    polarizabilities: dict[str, float]
    charges: dict[str, float]


# Curutchet et al., J. Chem. Theory Comput. 5, 1838 (2009), section 3.2: HF/6-31G(d), which has half the
# measured polarizability, and B3LYP/aug-cc-pVTZ.
WATER_SETS = {
    "hf": WaterParameters({"O": 2.94 * BOHR**3, "H": 1.18 * BOHR**3}, {"O": -0.78, "H": 0.39}),
    "b3lyp": WaterParameters({"O": 5.74 * BOHR**3, "H": 2.31 * BOHR**3}, {"O": -0.64, "H": 0.32}),
}

# Van Duijnen and Swart, J. Phys. Chem. A 102, 2399 (1998), fitted with exponential damping between all atoms,
# bonded ones included. In atomic units.
_ELEMENTS = {"H": 2.7927, "C": 8.6959, "N": 6.5565, "O": 5.7494, "F": 3.0013}
_ELEMENTS |= {"S": 16.6984, "Cl": 16.1979, "Br": 23.5714, "I": 36.9880}
ELEMENT_POLARIZABILITIES = {symbol: value * BOHR**3 for symbol, value in _ELEMENTS.items()}


def water_parameters(name: str) -> WaterParameters:
    """One of `WATER_SETS`."""
    if (parameters := WATER_SETS.get(str(name).lower())) is None:
        raise InputError(f"unknown water parameters '{name}'; choose from {', '.join(WATER_SETS)}")
    return parameters
