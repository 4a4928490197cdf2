"""Builds the Cython extensions. Everything else is declared in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

KERNELS = Path("kernels/mediaepi_kernels")

setup(
    packages=[*find_packages(include=["mediaepi", "mediaepi.*"]), KERNELS.name],
    package_dir={"mediaepi": "mediaepi", KERNELS.name: KERNELS.as_posix()},
    include_package_data=False,
    ext_modules=cythonize(
        [
            Extension(f"{KERNELS.name}.{path.stem}", [path.as_posix()])
            for path in sorted(KERNELS.glob("*.pyx"))
        ],
        language_level=3,
    ),
)
