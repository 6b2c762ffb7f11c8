"""How the states depend on the geometry: minima, normal modes, scans and vibronic surfaces."""
