"""Excitons averaged over any number of frames, in constant memory, and the Förster rates that follow."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.plotting import Figure, new_figure, plot_with_error
from ..analysis.spectrum.accumulator import SpectrumAccumulator
from ..analysis.spectrum.curves import AXES, Spectrum, axis_unit
from ..analysis.spectrum.lines import ABSORPTION, DEFAULT_WIDTH, Lines
from ..checks import check_choice, checked_array
from ..errors import InputError
from ..storage.records import Record
from ..units import BOHR, BOLTZMANN, EV, HARTREE, HBAR, KELVIN, KJ_MOL, WAVENUMBER, Array, as_number
from .excitons import Excitons

# In an isotropic sample a line absorbs left and right light differently by 4 R / |mu|^2 of its mean.
CIRCULAR_DICHROISM = replace(
    ABSORPTION, name="circular dichroism", strength="oscillator strength, left less right"
)
_SIGNALS = {"absorption": ABSORPTION, "uncoupled": ABSORPTION, "cd": CIRCULAR_DICHROISM}
SPECTRA = tuple(_SIGNALS)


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


def _no_spectra() -> dict[str, SpectrumAccumulator]:
    return {name: SpectrumAccumulator([name], signal) for name, signal in _SIGNALS.items()}


@dataclass(eq=False)
class ExcitonAverages(Record, kind="exciton-sums"):
    """The means and spreads of site energies and couplings, spectra per centre, and Förster rates.

    Attributes:
        frames: how many have been added.
        sums: of each of the `Excitons`' arrays that `mean` gives.
        spectra: the sums behind `spectrum`.
        center_vectors: the last frame's, from which a continued run takes its signs.
        settings: a digest of what is computed, by which a continued run knows that it is the same.
        last_step: that of the last frame.
    """

    frames: int = 0
    sums: Any = field(default_factory=dict)
    spectra: Any = field(default_factory=_no_spectra)
    center_vectors: Any = None
    settings: str = ""
    last_step: int = -1

    def __post_init__(self) -> None:
        self.sums, self.spectra = {name: np.array(s) for name, s in self.sums.items()}, dict(self.spectra)
        counts = {name: getattr(spectrum, "frames", None) for name, spectrum in self.spectra.items()}
        if counts != dict.fromkeys(SPECTRA, self.frames):
            raise InputError("the sums of the excitons do not fit together")

    def add(self, excitons: Excitons) -> None:
        """Add the next frame, whose signs should continue the last one's."""
        values = {"squares": excitons.matrix**2}
        for name in ("matrix", "direct", "shifts", "energies", "participation_ratios"):
            values[name] = getattr(excitons, name)
        self.sums = {name: self.sums.get(name, 0) + value for name, value in values.items()}
        chiral = 8 / (3 * HARTREE * BOHR**2) * excitons.energies * excitons.rotational_strengths
        for name, energies, strengths in (
            ("absorption", excitons.energies, excitons.oscillator_strengths),
            ("uncoupled", excitons.site_energies, excitons.site_oscillator_strengths),
            ("cd", excitons.energies, chiral),
        ):
            bands = np.zeros(len(energies), np.int64)
            self.spectra[name].add(Lines(bands, energies, strengths / len(excitons.origins)))
        self.frames, self.center_vectors = self.frames + 1, excitons.center_vectors

    def mean(self, name: str) -> Array:
        """The mean of the `Excitons`' "matrix", "direct", "shifts", "energies" or "participation_ratios"."""
        if not self.frames:
            raise InputError("the excitons have no frames yet")
        if name not in self.sums:
            raise InputError(f"there is no mean of '{name}'; choose from {', '.join(self.sums)}")
        return self.sums[name] / self.frames

    @property
    def spreads(self) -> Array:
        """The standard deviations (sites, sites) of the matrix over the frames."""
        return np.sqrt(np.maximum(self.mean("squares") - self.mean("matrix") ** 2, 0))

    @property
    def screening(self) -> Array:
        """(sites, sites): the mean coupling over the mean direct one; NaN where that is zero."""
        direct = self.mean("direct")
        return np.divide(self.mean("matrix"), direct, out=np.full(direct.shape, np.nan), where=direct != 0)

    def band_widths(self, width: float = DEFAULT_WIDTH) -> Array:
        """(sites,) the spread of each site energy, with a line's own `width` added in quadrature."""
        return np.hypot(np.diag(self.spreads), width)

    def rates(self, temperature: Any = 300.0, width: float = DEFAULT_WIDTH) -> Array:
        """`forster_rates` (donor, acceptor) in 1/ps, from the bands and the mean squared couplings."""
        energies, couplings = np.diag(self.mean("matrix")), np.sqrt(self.mean("squares"))
        return forster_rates(energies, self.band_widths(width), couplings, temperature)

    def spectrum(self, kind: str = "absorption", width: float = DEFAULT_WIDTH) -> Spectrum:
        """The "absorption", that of the "uncoupled" centres, or the "cd", per mole of centres."""
        check_choice("spectrum", kind, SPECTRA)
        return self.spectra[kind].spectrum(width)

    def plot(self, unit: str = "eV", width: float = DEFAULT_WIDTH) -> Figure:
        """The spectra, the mean couplings, and how far the excitons spread."""
        unit = axis_unit(unit)
        figure, ((absorption, dichroism), (couplings, spread)) = new_figure(2, 2, (10, 7))
        for kind, axes, label, color in (
            ("uncoupled", absorption, "without coupling", "tab:gray"),
            ("absorption", absorption, "with coupling", "tab:blue"),
            ("cd", dichroism, None, "tab:blue"),
        ):
            spectrum = self.spectrum(kind, width)
            axis, (*_, values), (*_, errors) = spectrum.against(unit)
            plot_with_error(axes, axis, values, errors, label=label, color=color)
            axes.set_xlabel(f"{AXES[unit]} ({unit})".replace("cm-1", "cm⁻¹"))
            axes.set_ylabel(f"{spectrum.signal.name} per centre, {spectrum.signal.unit}")
        absorption.legend(frameon=False)
        dichroism.set_title(f"{self.frames:,} frame{'s' * (self.frames != 1)}", loc="right", fontsize="small")

        matrix = self.mean("matrix") / WAVENUMBER
        np.fill_diagonal(matrix, 0)
        limit, edge = np.abs(matrix).max() or 1.0, len(matrix) + 0.5
        image = couplings.imshow(matrix, "RdBu_r", vmin=-limit, vmax=limit, extent=(0.5, edge, edge, 0.5))
        figure.colorbar(image, ax=couplings, label="mean coupling (cm⁻¹)")
        couplings.set(xlabel="site", ylabel="site")
        couplings.locator_params(integer=True)
        spread.plot(self.mean("energies") / EV, self.mean("participation_ratios"), "o", markersize=4)
        spread.set(xlabel="mean exciton energy (eV)", ylabel="participation ratio (centres)", ylim=(0, None))
        return figure
