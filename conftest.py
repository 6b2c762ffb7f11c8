"""One thread a process, set before NumPy loads, so that parallel test workers do not fight over the cores."""

import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENMM_CPU_THREADS"):
    os.environ.setdefault(name, "1")
# A Context that names no platform does not land on whatever OpenCL device the machine has.
os.environ.setdefault("OPENMM_DEFAULT_PLATFORM", "CPU")
