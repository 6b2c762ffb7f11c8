"""The charges by which the centres, in their ground states, perturb each other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..core.center import QuantumCenter
from ..core.environment import Environment
from ..core.placement import sites_of
from ..errors import warn
from ..model.model import Model
from ..units import DEBYE, Array

# A molecule with a smaller dipole than this counts as nonpolar.
_POLAR = 0.1 * DEBYE


def with_charges(
    environment: Environment, centers: Sequence[QuantumCenter], charges: Mapping[int, Array]
) -> Environment:
    """Replace the charges of some centres, by index. A cap's goes to the nearest atom; virtual sites get none."""
    changed = environment.charges.copy()
    for k, values in charges.items():
        center = centers[k]
        real = [index for index, atom in enumerate(center.atoms) if atom is not None]
        changed[center.particles] = values[real]
        changed[list(sites_of(center, environment))] = 0
        for cap in center.caps:
            distances = np.linalg.norm(center.model.geometry[real] - center.model.geometry[cap], axis=1)
            changed[center.particles[distances.argmin()]] += values[cap]
    return replace(environment, charges=changed) if charges else environment


def with_isolated_ground_states(
    environment: Environment, centers: Sequence[QuantumCenter], keep_force_field: bool
) -> Environment:
    """Give each centre the charges of its isolated ground state; if `keep_force_field`, only where it has none."""
    members: dict[Model, list[int]] = {}
    for k, center in enumerate(centers if len(centers) > 1 else []):
        own = [*center.particles, *sites_of(center, environment)]
        if not (keep_force_field and environment.charges[own].any()):
            members.setdefault(center.model, []).append(k)
    charges: dict[int, Array] = {}
    for model, rows in members.items():
        ground = np.linalg.eigh(model.reference_hamiltonian)[1][:, 0]
        if model.charges is not None:
            charges |= dict.fromkeys(rows, model.charges @ ground @ ground)
        elif model.charge or np.linalg.norm(ground @ (ground @ model.dipole_matrix)) > _POLAR:
            warn(
                f"centre {rows[0]} (from 0) has charges neither in the System nor in its model, so the "
                "other centres do not feel its polar ground state"
            )
    return with_charges(environment, centers, charges)
