"""A surface replaces the force field's terms inside the centre, and leaves the user's restraints."""

from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from systems import make_context

from openmm_pmm import Evaluator, Model, PMMForce, PMMWarning, QuantumCenter, isolate, load_model, solvate
from openmm_pmm.geometry.internal_coordinates import distance
from openmm_pmm.model.analytic import expressions as fn
from openmm_pmm.model.analytic.surface import AnalyticSurface

pytestmark = pytest.mark.filterwarnings(
    "error::openmm_pmm.PMMWarning", "ignore:virtual site .* belongs to the centre"
)

# A zigzag of eight carbons, with a branch, particle 8, on the third. The centre ends in a cap on the bond 4-5.
POSITIONS = np.array([[0.125 * i, 0.08 * (i % 2), 0.004 * i**2] for i in range(8)] + [[0.25, -0.14, 0.06]])
BONDS = [*((i, i + 1) for i in range(7)), (2, 8)]
ANGLES = [*((i, i + 1, i + 2) for i in range(6)), (1, 2, 8), (3, 2, 8)]
TORSIONS = [*((i, i + 1, i + 2, i + 3) for i in range(5)), (0, 1, 2, 8), (8, 2, 3, 4)]


def make(kind, *terms, name=None, parameters=()):
    """A force from its class, or its class and arguments, and the arguments of its terms."""
    force = kind[0](*kind[1:]) if isinstance(kind, tuple) else kind()
    word = next(word for word in ("Bond", "Angle", "Torsion") if hasattr(force, f"add{word}"))
    for parameter in parameters:
        getattr(force, f"addPer{word}Parameter")(parameter)
    for term in terms:
        getattr(force, f"add{word}")(*term)
    if name:
        force.setName(name)
    return force


def chain(*early, springs=True):
    """As OpenMM's readers order it: the bonded forces, with `early` last, and then the NonbondedForce."""
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    for i in range(9):
        system.addParticle(12.011)
        nonbonded.addParticle(0.1 * (-1) ** i, 0.2, 0.1)
    nonbonded.createExceptionsFromBonds(BONDS, 0.5, 0.5)
    forces = [
        make(openmm.HarmonicBondForce, *((*bond, 0.14, 1e5) for bond in BONDS if springs)),
        make(openmm.HarmonicAngleForce, *((*angle, 1.9, 400) for angle in ANGLES)),
        make(openmm.PeriodicTorsionForce, *((*torsion, 2, 1.0, 5) for torsion in TORSIONS)),
    ]
    for force in (*forces, *early, nonbonded):
        system.addForce(force)
    geometry = POSITIONS[[0, 1, 2, 3, 4, 8, 5]]
    geometry[-1] += 0.28 * (POSITIONS[4] - POSITIONS[5])
    model = Model("CCCCCCH", geometry, AnalyticSurface.from_matrix([[fn.linear(distance(0, 1), 0.1)]]))
    center = QuantumCenter(model, [0, 1, 2, 3, 4, 8, None], {6: 5})
    return SimpleNamespace(system=system, center=center, bonds=forces[0], torsions=forces[2])


def energy(system, force, positions=POSITIONS):
    """That of one force, without the System's other forces."""
    alone = openmm.System()
    for _ in range(system.getNumParticles()):
        alone.addParticle(1)
    alone.addForce(openmm.XmlSerializer.clone(force))
    return make_context(alone, positions).getState(energy=True).getPotentialEnergy()._value


def centroid():
    force = openmm.CustomCentroidBondForce(2, "distance(g1,g2)")
    force.addBond([force.addGroup([0, 1]), force.addGroup([3, 4])])
    return force


def collective():
    force = openmm.CustomCVForce("50*angle^2")
    force.addCollectiveVariable("angle", make((openmm.CustomTorsionForce, "theta"), (0, 1, 2, 3)))
    return force


HARMONIC = openmm.CustomTorsionForce, "k*(theta-theta0)^2"
WRAPPED = openmm.CustomTorsionForce, "k*min(dtheta, 2*pi-dtheta)^2; dtheta = abs(theta-theta0);pi = 3.141593;"
PARMED = (
    openmm.CustomTorsionForce,
    "k*dtheta_torus^2;dtheta_torus = dtheta - floor(dtheta/(2*pi)+0.5)*(2*pi);dtheta = theta - theta0;pi = 3.14;",
)
K_THETA = {"parameters": ["k", "theta0"]}
RESTRAINTS = {
    "custom bond": lambda: make((openmm.CustomBondForce, "100*(r-0.2)^2"), (0, 1)),
    "custom distance": lambda: make((openmm.CustomBondForce, "100*(r-0.2)^2"), (0, 4)),
    "repulsive wall": lambda: make((openmm.CustomBondForce, "(0.5/r)^12"), (0, 4)),
    "custom angle": lambda: make((openmm.CustomAngleForce, "theta^2"), (0, 1, 2)),
    "custom torsion": lambda: make((openmm.CustomTorsionForce, "9*(1-cos(theta-1))"), (0, 1, 2, 3)),
    "across the cap": lambda: make((openmm.CustomTorsionForce, "9*(1-cos(theta-1))"), (2, 3, 4, 5)),
    "every torsion": lambda: make((openmm.CustomTorsionForce, "9*(1-cos(theta-1))"), *TORSIONS),
    "in the form of an improper": lambda: make(WRAPPED, (0, 1, 2, 3, [90, 0]), **K_THETA),
    "pyramid": lambda: make(HARMONIC, (2, 1, 3, 8, [90, 0.3]), **K_THETA),
    "compound": lambda: make((openmm.CustomCompoundBondForce, 3, "angle(p1,p2,p3)"), ([0, 1, 2],)),
    "centroid": centroid,
    "collective variable": collective,
    "spring on a bond": lambda: make(openmm.HarmonicBondForce, (0, 1, 0.2, 100)),
    "spring": lambda: make(openmm.HarmonicBondForce, (0, 3, 0.2, 100)),
    "spring to the host": lambda: make(openmm.HarmonicBondForce, (0, 5, 0.2, 100)),
    "named spring": lambda: make(openmm.HarmonicBondForce, (0, 2, 0.2, 100), name="my restraint"),
    "elastic network": lambda: make(
        openmm.HarmonicBondForce, *((i, j, 0.2, 100) for j in range(9) for i in range(j))
    ),
    "angle": lambda: make(openmm.HarmonicAngleForce, (0, 1, 2, 1.0, 100)),
    "torsion": lambda: make(openmm.PeriodicTorsionForce, (0, 1, 2, 3, 1, 1.0, 50)),
}


@pytest.mark.parametrize("before", [True, False])
@pytest.mark.parametrize("kind", RESTRAINTS)
def test_a_restraint_stays_and_the_force_field_goes(kind, before):
    case, plain, restraint = chain(), chain(), RESTRAINTS[kind]()
    expected = energy(case.system, restraint)
    PMMForce(plain.center).addToSystem(plain.system)
    if before:
        case.system.addForce(restraint)
    PMMForce(case.center).addToSystem(case.system)
    if not before:
        case.system.addForce(restraint)
    found, without = (
        make_context(each.system, POSITIONS).getState(energy=True).getPotentialEnergy()._value
        for each in (case, plain)
    )
    assert expected > 0.1
    assert found - without == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["custom bond", "spring on a bond", "angle", "torsion", "custom torsion"])
def test_a_restraint_stays_among_bare_masses(kind):
    case, restraint = chain(), RESTRAINTS[kind]()
    while case.system.getNumForces():
        case.system.removeForce(0)
    case.system.addForce(restraint)
    expected = energy(case.system, restraint)
    PMMForce(case.center).addToSystem(case.system)
    assert energy(case.system, restraint) == expected


def test_restraints_between_distant_atoms_stay_in_the_force_fields_own_forces():
    case = chain()
    spring, torsion = case.bonds.addBond(0, 4, 0.3, 70), case.torsions.addTorsion(0, 2, 4, 8, 1, 0, 30)
    case.system.addConstraint(0, 3, 0.38)
    case.system.addConstraint(0, 1, 0.15)
    PMMForce(case.center).addToSystem(case.system)
    assert [case.bonds.getBondParameters(i)[3]._value for i in (0, spring)] == [0, 70]
    assert [case.torsions.getTorsionParameters(i)[6]._value for i in (0, torsion)] == [0, 30]
    assert case.system.getNumConstraints() == 1
    assert case.system.getConstraintParameters(0)[:2] == [0, 3]


def cmap():
    force = make(openmm.CMAPTorsionForce, (0, 0, 1, 2, 3, 1, 2, 3, 4))
    force.addMap(4, [7.0] * 16)
    return force


FORCE_FIELD = {
    "charmm36.xml": lambda: make(HARMONIC, (2, 1, 3, 8, [90, 0]), **K_THETA),
    "psf": lambda: make(WRAPPED, (2, 1, 3, 8, [90, 0]), **K_THETA),
    "ParmEd": lambda: make(PARMED, (2, 1, 3, 8, [90, 0]), **K_THETA),
    "GROMACS": lambda: make(HARMONIC, (0, 1, 2, 3, [90, 0]), name="HarmonicTorsionForce", **K_THETA),
    "GROMOS": lambda: make((openmm.CustomAngleForce, "cos(theta)^2"), (0, 1, 2), name="GROMOSAngleForce"),
    "1-4 pairs": lambda: make((openmm.CustomBondForce, "4*((0.5/r)^12-(0.5/r)^6)"), (0, 3), (1, 4)),
    "Urey-Bradley": lambda: make(openmm.HarmonicBondForce, (0, 2, 0.2, 100), (3, 5, 0.2, 100)),
    "Ryckaert-Bellemans": lambda: make(openmm.RBTorsionForce, (0, 1, 2, 3, 9, 1, 2, 3, 4, 5)),
    "CMAP": cmap,
}


@pytest.mark.parametrize("kind", FORCE_FIELD)
def test_a_force_fields_terms_go_without_a_warning(kind):
    case = chain(force := FORCE_FIELD[kind]())
    assert energy(case.system, force) > 0.01
    PMMForce(case.center).addToSystem(case.system)
    assert energy(case.system, force) == 0


@pytest.mark.parametrize("revision", [1, 2])
def test_a_urey_bradley_spring_goes_with_its_angle(revision):
    case = chain()
    springs = [case.bonds.addBond(i, k, 0.25, 9) for i, _, k in ANGLES]
    PMMForce(case.center).addToSystem(case.system, revision=revision)
    gone = [case.bonds.getBondParameters(i)[3]._value == 0 for i in springs]
    angles = [case.system.getForce(1).getAngleParameters(i)[4]._value == 0 for i in range(len(ANGLES))]
    assert angles == [True] * 4 + [False] * 2 + [True] * 2
    assert gone == [removed and (revision == 2 or i != 3) for i, removed in enumerate(angles)]


def wall():
    force = openmm.CustomNonbondedForce("r^2")
    for _ in range(9):
        force.addParticle()
    force.addInteractionGroup([0], [4])
    return force


@pytest.mark.parametrize(
    ("build", "springs", "particles"),
    [
        (lambda: make(openmm.HarmonicBondForce, (0, 2, 0.2, 100)), True, "0-2"),
        (lambda: make(HARMONIC, (2, 1, 3, 8, [90, 0]), **K_THETA), True, "2-1-3-8"),
        (lambda: make((openmm.CustomBondForce, "(1-exp(-r))^2"), *BONDS[:4]), False, "0-1, 1-2, 2-3, 3-4"),
        (wall, True, "0-4"),
    ],
    ids=["Urey-Bradley or restraint", "improper or restraint", "Morse bonds", "nonbonded"],
)
def test_what_may_be_either_goes_with_a_warning(build, springs, particles):
    case = chain(springs=springs)
    case.system.addForce(force := build())
    before = openmm.XmlSerializer.serialize(case.system)
    with pytest.raises(PMMWarning):
        PMMForce(case.center).addToSystem(case.system)
    assert openmm.XmlSerializer.serialize(case.system) == before
    with pytest.warns(PMMWarning, match=f"force 4 .* on particles {particles} .*were removed"):
        PMMForce(case.center).addToSystem(case.system)
    assert energy(case.system, force) == 0


def test_an_umbrella_among_the_force_fields_terms_is_named():
    case = chain()
    case.bonds.addBond(1, 0, 0.2, 100)
    case.torsions.addTorsion(0, 1, 2, 3, 1, 1.0, 2000)
    with pytest.warns(PMMWarning, match=r"force 0 .* particles 1-0; .* force 2 .* particles 0-1-2-3 \("):
        PMMForce(case.center).addToSystem(case.system)


def test_revision_1_removes_a_restraint_and_says_so():
    case = chain()
    case.system.addForce(restraint := RESTRAINTS["custom torsion"]())
    with pytest.warns(PMMWarning, match="CustomTorsionForce.* 0-1-2-3"):
        PMMForce(case.center).addToSystem(case.system, revision=1)
    assert energy(case.system, restraint) == 0


def test_a_restraint_is_no_bond_for_a_cap():
    case = chain()
    case.system.addForce(make(openmm.HarmonicBondForce, (5, 0, 0.6, 100)))
    model = Model("CCCH", POSITIONS[[5, 6, 7, 4]], [[0]])
    placement = Evaluator(QuantumCenter(model, [5, 6, 7, None]), case.system).embedding.placement
    assert placement.particles[-1] == 4


@pytest.mark.parametrize("prepare", [isolate, lambda model: solvate(model, 1.8, 1)])
def test_an_umbrella_on_phbi(prepare):
    prepared = prepare(load_model("phbi-analytic"))
    prepared.system.addForce(
        umbrella := make(openmm.PeriodicTorsionForce, (3, 11, 12, 13, 1, np.pi / 2, 2000))
    )
    PMMForce(prepared.center, 1).addToSystem(prepared.system)
    found = [
        energy(prepared.system, f, prepared.positions) for f in (*prepared.system.getForces()[:3], umbrella)
    ]
    assert found == pytest.approx([0, 0, 0, 2000], rel=0.01)
