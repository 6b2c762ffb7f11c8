"""Franck-Condon progressions of displaced harmonic oscillators."""

from typing import Any

import numpy as np
from openmm import unit

from ..checks import checked_array, checked_positive
from ..errors import InputError
from ..units import BOLTZMANN, KELVIN, KJ_MOL, WAVENUMBER, Array, as_number

DEFAULT_STEP = 10 * WAVENUMBER
# The share of the band that may lie beyond either end of the grid, and the least weight of a line.
_NEGLIGIBLE = 1e-9
_MAX_BINS = 2**20
# The exponents at which Chernoff's bound is tried, for the largest jump.
_TILTS = np.geomspace(0.01, 30, 16)[:, None]


def franck_condon(
    frequencies: Any, huang_rhys: Any, temperature: Any = 0.0, step: float = DEFAULT_STEP
) -> tuple[Array, Array]:
    """The thermally averaged Franck-Condon factors of any number of displaced modes, with all combinations.

    Mode k gains quanta by a Poisson law of mean S_k (n_k + 1), and loses them by one of mean S_k n_k, with
    n_k its Bose occupation. So the band's Fourier transform is (Lax, J. Chem. Phys. 20, 1752, 1952)

        exp sum_k S_k [(n_k + 1) (exp(-i w_k t) - 1) + n_k (exp(i w_k t) - 1)].

    Each quantum is shared between its two nearest multiples of `step`, which keeps the band's area and mean.

    Args:
        frequencies: the quanta (modes,) in kJ/mol.
        huang_rhys: S (modes,), half the squared displacement in dimensionless coordinates.
        temperature: in K.
        step: the resolution, in kJ/mol.

    Returns:
        The vibrational energy gained (lines,) in kJ/mol, ascending and 0 for the 0-0 line, and the weights.

    >>> energies, weights = franck_condon([16.0], [1.0], step=1.0)
    >>> energies[:3].tolist(), weights[:3].round(4).tolist()
    ([0.0, 16.0, 32.0], [0.3679, 0.3679, 0.1839])
    """
    frequencies = checked_array(frequencies, KJ_MOL, "frequencies", (-1,))
    factors = checked_array(huang_rhys, unit.dimensionless, "the Huang-Rhys factors", frequencies.shape)
    step = as_number(step, KJ_MOL, "the step")
    if (frequencies <= 0).any() or (factors < 0).any() or step <= 0:
        raise InputError("frequencies and the step must be positive, and Huang-Rhys factors not negative")
    kelvin = checked_positive(temperature, KELVIN, "the temperature", or_zero=True)
    return progression(frequencies, factors, occupations(frequencies, kelvin), step)


def occupations(frequencies: Array, temperature: float) -> Array:
    """The Bose occupation of each mode."""
    if temperature == 0:
        return np.zeros_like(frequencies)
    exponents = -frequencies / (BOLTZMANN * temperature)
    return -np.exp(exponents) / np.expm1(exponents)


def progression(frequencies: Array, factors: Array, occupied: Array, step: float) -> tuple[Array, Array]:
    """`franck_condon` from the modes' occupations, unchecked."""
    if not factors.any():
        return np.zeros(1), np.ones(1)
    below, share = np.divmod(np.concatenate([frequencies, -frequencies]) / step, 1)
    rates = np.concatenate([factors * (occupied + 1), factors * occupied])
    jumps, rates = np.append(below, below + 1), np.append(rates * (1 - share), rates * share)
    lowest, highest = -_reach(-jumps, rates), _reach(jumps, rates)
    if highest - lowest > _MAX_BINS:
        raise InputError(
            f"the band spans {(highest - lowest) * step:.3g} kJ/mol, too wide for steps of {step:.3g}: "
            f"the largest Huang-Rhys factor is {factors.max():.3g}"
        )
    size = 1 << (highest - lowest).bit_length()
    transform = np.fft.rfft(np.bincount(jumps.astype(np.int64) % size, rates, size))
    bins = np.arange(lowest, highest + 1)
    weights = np.fft.irfft(np.exp(transform - rates.sum()), size)[bins % size]
    kept = weights > _NEGLIGIBLE / len(bins)
    return bins[kept].astype(np.float64) * step, weights[kept]


def _reach(jumps: Array, rates: Array) -> int:
    """A sum of Poisson jumps exceeds this with a negligible probability, by Chernoff's bound."""
    tilts = _TILTS / np.abs(jumps).max()
    return int(np.ceil(((np.expm1(tilts * jumps) @ rates - np.log(_NEGLIGIBLE)) / tilts[:, 0]).min()))
