"""Rates of incoherent energy transfer."""

from typing import Any

import numpy as np

from ..checks import checked_array
from ..errors import InputError
from ..units import BOLTZMANN, HBAR, KELVIN, KJ_MOL, Array, as_number


def forster_rates(energies: Any, widths: Any, couplings: Any, temperature: Any) -> Array:
    """The golden-rule rates (sites, sites) in 1/ps; [d, a] is that from the donor d to the acceptor a.

        k = 2 pi / hbar V^2 integral F_d(E) A_a(E) dE

    Bands are Gaussians of unit area. As linear response demands, emission lies width^2 / kT below absorption,
    so the rates obey detailed balance. They hold where the coupling is small against the widths.

    Args:
        energies, widths: (sites,) the absorption bands' means and standard deviations, in kJ/mol.
        couplings: (sites, sites) in kJ/mol; over a trajectory, the root mean square.
        temperature: in K.
    """
    energies = checked_array(energies, KJ_MOL, "the site energies", (-1,))
    widths = checked_array(widths, KJ_MOL, "the widths", energies.shape)
    couplings = checked_array(couplings, KJ_MOL, "the couplings", energies.shape * 2)
    if (kelvin := as_number(temperature, KELVIN, "the temperature")) <= 0 or (widths <= 0).any():
        raise InputError("Förster rates need a positive temperature and positive widths")
    emission = energies - widths**2 / (BOLTZMANN * kelvin)
    variances = widths[:, None] ** 2 + widths**2
    detunings = emission[:, None] - energies
    overlaps = np.exp(-(detunings**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
    rates = 2 * np.pi / HBAR * couplings**2 * overlaps
    np.fill_diagonal(rates, 0)
    return rates
