#!/usr/bin/env bash
# Builds the shipped models water and uracil into the current folder: build.sh [water] [uracil]
set -euo pipefail
here=$(dirname "$0")

# Spezia et al., Chem. Phys. Lett. 365, 450 (2002): 20 CISD states on full-valence state-averaged orbitals.
# The paper names neither its references nor the states that it averages over. These are the whole active
# space (one reference puts S1 above 11 eV, against the paper's 7.29), and the six states of its Table 1.
water() {
    openmm-pmm build "$here/water.xyz" --method cisd --basis '6-311+G(d,p)' --states 20 \
        --active 8,6 --averaged-states 6 --charges esp --expansion charges+dipole --parameters tip3p.xml \
        --no-field-check --out water.h5
}

# It keeps the first release's force field, so that a stored run's System is still the one that solvate makes.
uracil() {
    openmm-pmm build "$here/uracil.xyz" --method tda --xc pbe0 --basis '6-31G(d)' --states 6 --grid 1 \
        --out uracil.h5
    python - <<'END'
from dataclasses import replace
from openmm_pmm import load_model

force_field = load_model("uracil-unrelaxed").force_field
replace(load_model("uracil.h5"), force_field=force_field).save("uracil.h5", overwrite=True)
END
}

[ $# -gt 0 ] || set -- water uracil
for name in "$@"; do
    case $name in
        water | uracil) "$name" ;;
        *) echo "unknown model: $name" >&2; exit 2 ;;
    esac
done
