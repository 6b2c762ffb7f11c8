"""Recognising the forces whose electrostatics the Hamiltonian would miss."""

import re
from typing import Any

import openmm

from ..errors import InputError

_REASONS = {
    "AmoebaMultipoleForce": "AMOEBA's polarizable multipoles",
    "AmoebaGeneralizedKirkwoodForce": "implicit solvent",
    "HippoNonbondedForce": "HIPPO's polarizable multipoles",
    "DrudeForce": "Drude polarization",
    "GBSAOBCForce": "implicit solvent",
    "CustomGBForce": "implicit solvent",
    "ConstantPotentialForce": "electrodes at constant potential",
}
_CHARGE_NAME = re.compile(r"(q|chg|.*charge.*|qq|qprod)_?\d*", re.IGNORECASE)
_COULOMB_CONSTANT = re.compile(r"138\.9|one_?4pi_?eps", re.IGNORECASE)


def _holds_charges(force: Any) -> bool:
    names = [
        getattr(force, f"getPer{item}ParameterName")(index)
        for item in ("Particle", "Bond", "Donor", "Acceptor")
        if hasattr(force, f"getNumPer{item}Parameters")
        for index in range(getattr(force, f"getNumPer{item}Parameters")())
    ]
    has_constant = bool(_COULOMB_CONSTANT.search(force.getEnergyFunction()))
    return has_constant or any(map(_CHARGE_NAME.fullmatch, names))


def _has_charge_offsets(force: Any) -> bool:
    particles = (force.getParticleParameterOffset(i) for i in range(force.getNumParticleParameterOffsets()))
    pairs = (force.getExceptionParameterOffset(i) for i in range(force.getNumExceptionParameterOffsets()))
    return any(offset[2] != 0 for offsets in (particles, pairs) for offset in offsets)


def _inner_forces(force: Any) -> list[Any]:
    if isinstance(force, openmm.CustomCVForce):
        return [force.getCollectiveVariable(i) for i in range(force.getNumCollectiveVariables())]
    if isinstance(force, openmm.ATMForce):
        return [force.getForce(i) for i in range(force.getNumForces())]
    return []


def _reason(force: Any, nested: bool) -> str | None:
    if (kind := type(force).__name__) in _REASONS:
        return _REASONS[kind]
    if isinstance(force, openmm.NonbondedForce):
        if nested:
            return "charges inside another force"
        if not force.getIncludeDirectSpace():
            return "a NonbondedForce without its direct space"
        return "charges that depend on a global parameter" if _has_charge_offsets(force) else None
    if hasattr(force, "getEnergyFunction") and _holds_charges(force):
        return "charges inside a custom force"
    return next(filter(None, (_reason(inner, True) for inner in _inner_forces(force))), None)


def refuse_unsupported(forces: list[Any]) -> None:
    """Raise an error that names the first force that cannot be treated."""
    for force in forces:
        if (reason := _reason(force, False)) is not None:
            raise InputError(
                f"the System's {type(force).__name__} is not supported ({reason}): "
                "the environment must be fixed point charges in one NonbondedForce"
            )
    if (count := sum(isinstance(force, openmm.NonbondedForce) for force in forces)) > 1:
        raise InputError(f"a System with {count} NonbondedForces is not supported: put all charges into one")
