"""What a model's states are called. These are the isolated molecule's eigenstates at the model's geometry."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .model import Model

# The entry of the provenance with a line for each excited state, as in "1: nπ*; HOMO → LUMO 98%".
CHARACTERS = "characters"

_LETTERS = "SDTQ"
# An eigenstate takes the name of a diabatic state that has this share of it.
_MAIN_WEIGHT = 0.5


class StateCharacter(NamedTuple):
    """A state's name such as nπ*, and its main orbitals with their weights. Either may be empty."""

    name: str = ""
    orbitals: str = ""

    def __str__(self) -> str:
        return ": ".join(filter(None, self))


def format_characters(excited: Sequence[StateCharacter]) -> str:
    """The provenance's entry for the states from 1 on."""
    return "\n".join(f"{state}: {name}; {orbitals}" for state, (name, orbitals) in enumerate(excited, 1))


def characters_of(model: Model) -> list[StateCharacter]:
    """One for each state, from the ground state up; empty ones where the model does not record them."""
    lines = [line.partition(": ")[2] for line in model.provenance.get(CHARACTERS, "").splitlines()]
    if len(lines) != model.num_states - 1:
        return [StateCharacter()] * model.num_states
    return [StateCharacter(), *(StateCharacter(*line.partition("; ")[::2]) for line in lines)]


def state_labels(model: Model) -> list[str]:
    """A label for each state in the order of energy, such as "S0", "S1 (nπ*)" and "S2 (ππ*)".

    A model that `build` has not named gives its `state_names`, and one of unknown spin "state 1".

    >>> state_labels(Model(["H", "H"], [[0, 0, 0], [0.074, 0, 0]], [[9, 0], [0, 0]], state_names=["B", "X"]))
    ['state 0 (X)', 'state 1 (B)']
    """
    weights = np.linalg.eigh(model.reference_hamiltonian)[1] ** 2
    spin, labels = _spin(model), []
    for state, character in enumerate(characters_of(model)):
        # By custom the lowest triplet is T1, and the lowest singlet or doublet S0 or D0.
        label = f"state {state}" if spin is None else f"{_LETTERS[spin]}{state + (spin > 1)}"
        own = model.state_names[weights[:, state].argmax()]
        is_named = weights[:, state].max() > _MAIN_WEIGHT and not own.isdecimal() and own != label
        name = character.name or (own if is_named else "")
        labels.append(f"{label} ({name})" if name else label)
    return labels


def _spin(model: Model) -> int | None:
    try:
        spin = json.loads(model.provenance["settings"])["spin"]
    except (LookupError, TypeError, ValueError):
        return None
    return spin if spin in range(len(_LETTERS)) else None
