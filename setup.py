"""Package layout; all other metadata is in pyproject.toml."""

from tempfile import TemporaryDirectory

from setuptools import find_packages, setup

# A build/ folder in the clone would outlast the build, and put modules that are gone into the next one.
with TemporaryDirectory() as build:
    setup(
        options={"build": {"build_base": build}},
        packages=[
            *find_packages(include=["openmm_pmm", "openmm_pmm.*"]),
            "openmm_pmm.platforms",
            *(f"openmm_pmm.platforms.{name}" for name in find_packages("platforms")),
        ],
        package_dir={"openmm_pmm": "openmm_pmm", "openmm_pmm.platforms": "platforms"},
        package_data={"openmm_pmm": ["py.typed", "formats/models/*.h5", "prepare/solvents/data/*"]},
    )
