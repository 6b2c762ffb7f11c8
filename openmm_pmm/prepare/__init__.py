"""Systems and starts: boxes of solvent, force-field parameters and vibrations."""
