"""Chemical elements: symbols, masses, and the bonds that a geometry implies."""

import numpy as np
from openmm.app.element import Element

from ..errors import InputError
from ..units import ANGSTROM, DALTON, Array
from .isotopes import heavy_elements, is_hydrogen

# Covalent radii in angstrom (Cordero et al., Dalton Trans. 2008, 2832); 1.5 stands for the heavier elements.
_RADII = {"H": 0.31, "B": 0.84, "C": 0.76, "N": 0.71, "O": 0.66, "F": 0.57}
_RADII |= {"Si": 1.11, "P": 1.07, "S": 1.05, "Cl": 1.02, "Cu": 1.32, "Zn": 1.22, "Br": 1.20, "I": 1.39}
_BOND_SLACK = 1.25


def element(symbol: str) -> Element:
    """OpenMM's element for a symbol in any case."""
    try:
        return Element.getBySymbol(str(symbol))
    except KeyError:
        raise InputError(f"'{symbol}' is not the symbol of an element") from None


def element_symbol(text: str) -> str:
    """The proper symbol of an element that is written in any case."""
    return str(element(text).symbol)


def standard_mass(symbol: str) -> float:
    """The standard atomic weight, in Da."""
    return float(element(symbol).mass.value_in_unit(DALTON))


def symbol_of_number(number: int) -> str:
    """The element with an atomic number."""
    return str(Element.getByAtomicNumber(number).symbol)


def symbol_of_mass(mass: float) -> str:
    """The likeliest element of a lone mass in Da, which may be an isotope's."""
    return "H" if is_hydrogen(mass, ()) else heavy_elements(float(mass))[0]


def covalent_radius(symbol: str) -> float:
    """Half the length of a single bond, in nm."""
    return _RADII.get(symbol, 1.5) * ANGSTROM


def covalent_bonds(symbols: tuple[str, ...], geometry: Array) -> list[tuple[int, int]]:
    """The pairs i < j that are close enough to be bonded, for a geometry in nm."""
    radii = np.array([covalent_radius(symbol) for symbol in symbols])
    distances = np.linalg.norm(geometry[:, None] - geometry, axis=-1)
    close = np.triu(distances < _BOND_SLACK * (radii[:, None] + radii), 1)
    return [(int(i), int(j)) for i, j in np.argwhere(close)]
