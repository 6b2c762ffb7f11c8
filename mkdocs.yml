site_name: openmm-pmm
theme: readthedocs
validation:
  links:
    # Pages also link to the scripts beside docs/; tests/test_manual.py checks every link.
    not_found: info
    anchors: warn
nav:
  - Start:
      - index.md
      - quick-start.md
      - from-pymm.md
      - from-sharc.md
  - Models:
      - building-models.md
      - multipoles.md
      - other-programs.md
      - diabatisation.md
      - analytic-surfaces.md
      - interpolation.md
      - checking-a-model.md
      - phbi.md
  - Dynamics:
      - hopping.md
      - solvents.md
      - systems.md
      - logs.md
      - ensembles.md
      - gpu.md
  - Spectra and analysis:
      - spectra.md
      - trajectories.md
      - eigenvectors.md
      - polarizability.md
      - free-energies.md
      - vibronic.md
      - excitons.md
  - Validation:
      - validation.md
      - validation/phbi-lifetimes.md
      - validation/phbi-charges.md
      - validation/phbi-surface.md
      - validation/hopping.md
      - validation/pymm.md
      - validation/pmm.md
      - validation/built-models.md
      - validation/ch2nh2.md
      - validation/co.md
      - validation/excitons.md
  - Reference:
      - commands.md
      - theory.md
      - performance.md
      - beside-pyscf.md
      - file-formats.md
      - api.md
      - limits.md
      - contributing.md
