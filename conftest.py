"""One thread a process, set before NumPy loads, so that parallel test workers do not fight over the cores."""

import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENMM_CPU_THREADS"):
    os.environ.setdefault(name, "1")
