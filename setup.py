"""Builds the Cython extension. Everything else is declared in pyproject.toml."""

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

SOLVER = Extension("mediaepi_kernels.adaptive.solver", ["kernels/mediaepi_kernels/adaptive/solver.pyx"])

setup(
    packages=[*find_packages(include=["mediaepi", "mediaepi.*"]), *find_packages("kernels")],
    package_dir={"mediaepi": "mediaepi", "mediaepi_kernels": "kernels/mediaepi_kernels"},
    include_package_data=False,
    ext_modules=cythonize([SOLVER], language_level=3),
)
