"""On the customcv back end: the force that takes back the charges of a centre's virtual sites."""

import numpy as np
import openmm

from ...core.environment import OWN_FORCE
from ...core.evaluator import Evaluator
from ...platforms import customcv
from .forces import _hub

SITE_FORCE = f"{OWN_FORCE} virtual sites"


def site_forces(
    evaluator: Evaluator, system: openmm.System, parameter: str, state: int
) -> list[openmm.Force]:
    """The force with the energy -sum q phi over the centre's charged virtual sites, if it has any."""
    center, embedding, environment = evaluator.center, evaluator.embedding, evaluator.environment
    placement = embedding.placement
    if embedding.isolated or not len(placement.sites):
        return []
    # The atoms take part without a charge, so that their pairs with the sites count as the centre's own.
    surroundings = customcv.Surroundings(
        next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)),
        environment.charges,
        environment.box,
        np.concatenate([center.particles, placement.sites]),
        placement.special,
        np.vstack([np.delete(placement.scales, center.caps, axis=0), placement.site_scales]),
        _hub(evaluator, ()),
    )
    charges = np.concatenate([np.zeros(len(center.particles)), -embedding.site_charges])[:, None, None]
    internal = {name: customcv.Formula("0", [], []) for name in customcv.components(1)}
    periodic = environment.box is not None
    force = customcv.eigenvalue_force(parameter, state, internal, charges, surroundings, periodic)
    force.setName(SITE_FORCE)
    return [force]
