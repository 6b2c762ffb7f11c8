"""The figures of an ensemble's report."""

import numpy as np

from ...analysis.plotting import Figure, literal, new_figure, plot_with_error
from ...units import EV, FEMTOSECOND
from .lifetimes import wilson_interval
from .statistics import STOKES_PARTS, UNTWISTED, EnsembleStatistics

EMISSION_WIDTH = 0.1 * EV
# The faintest emission that is drawn, relative to the brightest.
_FAINTEST = 1e-3
_SIZE = (7.5, 3.4)
_TIME = "time after excitation (fs)"


def plot_populations(statistics: EnsembleStatistics, lifetime: float | None = None) -> Figure:
    """The fraction on each visited state with its band, the mean squared amplitudes, and a fitted decay."""
    figure, axis = new_figure(size=_SIZE)
    time, size = statistics.times / FEMTOSECOND, statistics.size
    for state in np.flatnonzero(statistics.amplitudes.max(axis=0) > 0.005 * size):
        counts, color = statistics.counts[:, state], f"C{state}"
        axis.fill_between(time, *wilson_interval(counts, size), color=color, alpha=0.15, linewidth=0)
        axis.plot(time, counts / size, color=color, label=f"state {state}")
        axis.plot(time, statistics.amplitudes[:, state] / size, color=color, linestyle=":")
    axis.plot([], [], color="0.4", linestyle=":", label="squared\namplitude")
    if lifetime is not None and np.isfinite(lifetime):
        label = f"fit, {lifetime:.3g} ps"
        axis.plot(time, np.exp(-statistics.times / lifetime), "k--", linewidth=0.8, label=label)
    axis.set(xlabel=_TIME, ylabel="population", xlim=(0, None), ylim=(-0.02, 1.02))
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_decays(statistics: EnsembleStatistics) -> Figure:
    """The first two torsions at the hops to the ground state, and the gaps there."""
    names = statistics.torsion_names
    figure, axes = new_figure(1, 2 if names else 1, size=_SIZE, squeeze=False)
    left, right = axes[0, 0], axes[0, -1]
    for number, channel in enumerate([*names, UNTWISTED]):
        if decays := [decay for decay in statistics.decays if decay.channel == channel]:
            times = [decay.time / FEMTOSECOND for decay in decays]
            style = {"s": 14, "color": f"C{number}", "alpha": 0.7}
            right.scatter(times, [decay.gap / EV for decay in decays], label=literal(channel), **style)
            if names:
                angles = np.array([decay.torsions for decay in decays]).T
                left.scatter(angles[0], angles[1] if len(names) > 1 else times, **style)
    right.set(xlabel=_TIME, ylabel="gap at the hop (eV)", xlim=(0, None), ylim=(0, None))
    if names:
        degrees = {"xlim": (-180, 180), "xticks": range(-180, 181, 90)}
        left.set(xlabel=f"{literal(names[0])} (degrees)", ylabel=_TIME, **degrees)
        if len(names) > 1:
            left.set(ylabel=f"{literal(names[1])} (degrees)", ylim=degrees["xlim"], yticks=degrees["xticks"])
        left.grid(color="0.9")
        left.set_axisbelow(True)
        right.legend(title="channel", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_stokes_shift(statistics: EnsembleStatistics) -> Figure:
    """The gap's change and its two parts, each with one standard error."""
    figure, axis = new_figure(size=_SIZE)
    time, (_, means, errors) = statistics.times / FEMTOSECOND, statistics.stokes_shift()
    for name, mean, error in zip(STOKES_PARTS, means.T / EV, errors.T / EV, strict=True):
        plot_with_error(axis, time, mean, error, linewidth=1, label=name)
    axis.set(xlabel=_TIME, ylabel="change of the gap (eV)", xlim=(0, None))
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_emission(statistics: EnsembleStatistics) -> Figure:
    """The rate of emission against time and photon energy, and its mean energy.

    A molecule goes dark as it nears an intersection, so only a logarithmic scale shows its emission move.
    """
    figure, axis = new_figure(size=_SIZE)
    times, energies, rates = statistics.emission()
    grid = np.linspace(max(energies[0] - 3 * EMISSION_WIDTH, 0), energies[-1] + 3 * EMISSION_WIDTH, 200)
    smooth = rates @ np.exp(-0.5 * ((energies[:, None] - grid) / EMISSION_WIDTH) ** 2)
    shown = np.ma.masked_less(smooth / smooth.max(), _FAINTEST)
    time = times / FEMTOSECOND
    mesh = axis.pcolormesh(time, grid / EV, shown.T, cmap="magma_r", norm="log", vmin=_FAINTEST, vmax=1)
    figure.colorbar(mesh, label="relative rate")
    totals = np.ma.masked_where(shown.count(axis=1) == 0, rates.sum(axis=1))
    axis.plot(time, rates @ energies / totals / EV, color="tab:cyan", linewidth=1.2)
    axis.set(xlabel=_TIME, ylabel="photon energy (eV)")
    return figure
