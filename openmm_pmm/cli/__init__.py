"""The openmm-pmm command, one module a subcommand."""
