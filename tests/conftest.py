import gc
import os
import tempfile

import matplotlib
import pytest

matplotlib.use("agg")
gc.set_threshold(20_000)  # with so many libraries loaded, the usual collections take 5% of the run


def pytest_configure(config):
    """One fresh cache for the run. Workers and child processes inherit it."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="mediaepi-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["MEDIAEPI_CACHE_DIR"] = folder.name
    os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
