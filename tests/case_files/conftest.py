from pathlib import Path

import pytest


@pytest.fixture
def real_file():
    """Other people's case files, which are kept beside the checkout and not in it."""

    def real_file(name):
        path = Path(__file__).resolve().parents[3] / "shared" / "data" / f"{name}.csv"
        if not path.is_file():
            pytest.skip(f"{path.name} is not in ../shared/data")
        return path

    return real_file
