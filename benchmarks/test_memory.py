"""The peak memory of saving, checkpoints and resuming, beside that of the plain run."""

import pytest
from children import PEAK_KILOBYTES, numbers_from, start
from processes import finish, wait_until

RUN = f"""{PEAK_KILOBYTES}
from contestants import run
import mediaepi as me
kept = %s["kept"].values
peak = peak_kilobytes()
print(peak, kept.nbytes / 1e6, kept.sum())
"""


@pytest.mark.parametrize(
    "job",
    [
        "100_000, steps=10_000, record={'kept': me.Paths(0.5)}",
        "20_000_000, steps=20, record={'kept': me.Final()}",
    ],
    ids=["paths", "final values"],
)
def test_peak_memory(race, tmp_path, request, job):
    def script(**files):
        return RUN % f"run({job}, **{ {name: str(path) for name, path in files.items()} })"

    numbers_from(RUN % "run(32, record={'kept': me.Final()})")  # compiling takes memory too
    plain, size, expected = numbers_from(script())
    half_done = tmp_path / "half"
    victim = start(script(checkpoint=half_done))
    wait_until(lambda: half_done.exists() and half_done.stat().st_size > 1e5 * size)
    victim.terminate()
    assert finish(victim).returncode != 0

    scripts = {
        "saving": script(save=tmp_path / "run.nc"),
        "opening the file": RUN % f"me.open({str(tmp_path / 'run.nc')!r})",
        "keeping a checkpoint": script(checkpoint=tmp_path / "whole"),
        "going on from a stop": script(checkpoint=half_done),
        "a finished checkpoint, and saving": script(checkpoint=tmp_path / "whole", save=tmp_path / "run.nc"),
    }
    for name, code in scripts.items():
        peak, _, total = numbers_from(code)
        assert total == pytest.approx(expected, rel=1e-12)
        label = f"{size:,.0f} MB of {request.node.callspec.id}, peak memory of the plain run's: {name}"
        race.figure(label, peak / plain, "x", "<= 1.2")
    for path in tmp_path.iterdir():
        path.unlink()
