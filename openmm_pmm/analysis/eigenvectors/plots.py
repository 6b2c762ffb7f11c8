"""Figures of the principal components of perturbed eigenvectors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...checks import checked_integer
from ...errors import InputError
from ...units import Array
from ..plotting import Figure, new_figure
from .components import PrincipalComponents

_MOST_WEIGHTS, _MOST_COMPONENTS, _MOST_COLOURS = 8, 4, 9


def _draw_density(axis: Any, x: Array, y: Array, bins: int) -> Any:
    """A histogram in a plane through the unit sphere, on which every vector lies."""
    checked_integer(bins, "the number of bins", 1)
    counts, *edges = np.histogram2d(np.clip(x, -1, 1), np.clip(y, -1, 1), bins, [(-1, 1), (-1, 1)])
    turn = np.linspace(0, 2 * np.pi, 200)
    axis.plot(np.cos(turn), np.sin(turn), color="0.8", linewidth=0.7, zorder=0)
    axis.set(aspect="equal", xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    filled = np.ma.masked_equal(counts.T, 0)
    return axis.pcolormesh(*edges, filled, norm="log", vmin=1, vmax=max(counts.max(), 10))


def plot_components(results: Sequence[PrincipalComponents], bins: int = 60) -> Figure:
    """A row for each state: its weights, its essential components, and its projection on the first two."""
    size = 10, 2.7 * len(results)
    figure, rows = new_figure(len(results), 3, size, squeeze=False, width_ratios=[2, 3, 2])
    for result, (left, middle, right) in zip(results, rows, strict=True):
        n = len(result.weights)
        shown = np.arange(min(n, _MOST_WEIGHTS))
        left.bar(shown + 1, result.weights[shown], yerr=np.nan_to_num(result.weight_errors[shown]))
        left.set(xlabel="component", ylabel="weight", xticks=shown + 1, ylim=(0, 1.05))
        left.set_title(f"state {result.state}: {result.kind}", loc="left", fontsize="medium")

        count = min(result.dimension, _MOST_COMPONENTS)
        for k in range(count):
            places = np.arange(n) + 0.8 * (k - (count - 1) / 2) / count
            middle.bar(places, result.components[:, k], 0.8 / count, label=f"component {k + 1}")
        middle.axhline(0, color="0.5", linewidth=0.7)
        middle.set(xlabel="unperturbed state", ylabel="coefficient", ylim=(-1.05, 1.05))
        middle.locator_params(axis="x", integer=True)
        middle.legend(frameon=False, fontsize="small")

        first, second, *_ = *result.projections.T[:2], np.zeros(len(result.samples))
        figure.colorbar(_draw_density(right, first, second, bins), label="frames")
        right.set(xlabel="component 1", ylabel="component 2")
    return figure


def plot_coefficients(
    result: PrincipalComponents, unperturbed: Sequence[int] | None = None, bins: int = 60
) -> Figure:
    """One state's joint distribution on each pair of some unperturbed states; by default its four largest."""
    n = len(result.weights)
    largest = sorted(np.argsort(-result.composition)[:4].tolist())
    chosen = largest if unperturbed is None else list(unperturbed)
    if len(chosen) < 2 or any(state not in range(n) for state in chosen):
        raise InputError(f"expected two or more unperturbed states from 0 to {n - 1}, found {chosen}")
    side = len(chosen) - 1
    figure, grid = new_figure(side, side, (2.6 + 2 * side, 1.8 + 2 * side), squeeze=False)
    for (row, column), axis in np.ndenumerate(grid):
        if column > row:
            axis.remove()
            continue
        x, y = chosen[column], chosen[row + 1]
        mesh = _draw_density(axis, result.samples[:, x], result.samples[:, y], bins)
        mesh.set_clim(1, max(len(result.samples), 10))
        axis.set(xlabel=f"unperturbed state {x}", ylabel=f"unperturbed state {y}")
    figure.colorbar(mesh, ax=figure.axes, label="frames", shrink=0.6)
    figure.suptitle(f"coefficients of perturbed state {result.state}")
    return figure


def plot_composition(results: Sequence[PrincipalComponents]) -> Figure:
    """The mean share of each unperturbed state in each perturbed one, as stacked bars."""
    figure, axis = new_figure(size=(max(5, 3 + 0.5 * len(results)), 4))
    shares = np.array([result.composition for result in results]).T
    named = np.sort(np.argsort(-shares.sum(axis=1))[:_MOST_COLOURS])
    layers = {str(state): shares[state] for state in named}
    if len(named) < len(shares):
        layers["others"] = np.delete(shares, named, axis=0).sum(axis=0)
    bottom = np.zeros(len(results))
    for label, heights in layers.items():
        axis.bar([str(result.state) for result in results], heights, bottom=bottom, label=label)
        bottom = bottom + heights
    axis.set(xlabel="perturbed state", ylabel="mean squared coefficient", ylim=(0, 1))
    figure.legend(title="unperturbed\nstate", loc="outside right upper", frameon=False)
    return figure
