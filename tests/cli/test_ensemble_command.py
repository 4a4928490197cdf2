from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import mediaepi as me

RUN = "ensemble lag.toml --paths 100 --t-end 2 --dt 0.01 --threads 1"


def library(**keywords):
    return me.ensemble(me.load("lag.toml"), paths=100, t_end=2, dt=0.01, threads=1, **keywords)


def test_the_summary_has_the_exact_moments(cli):
    """Up to t = tau, x is 1 - t/2 plus 2 W(t)."""
    text = cli("ensemble lag.toml --set b=0.5 --set sigma=2 --paths 4e4 --t-end 1 --dt 0.25 --seed 1")
    _, mean, spread = text.splitlines()[-2].split()
    assert (float(mean), float(spread)) == pytest.approx((0.5, 2), abs=0.04)
    assert cli.err == ""


def test_the_summary_counts_extinctions_and_a_pulse_gets_its_flag(cli):
    Path("few.toml").write_text(
        'noise = ["xi"]\ninitial = {I = 1}\nequations = {I = "sqrt(I)*xi", X = "1.01 < t < 1.03"}'
    )
    text = cli("ensemble few.toml --paths 100 --t-end 2 --dt 0.1 --seed 1 --out run.nc")
    assert f"reached zero: I on {(me.open('run.nc')['final']['I'] == 0).sum()} of the paths" in text
    assert "Try --dt 0.0002." in cli.err


def test_the_step_is_chosen_or_checked(cli):
    call = "ensemble lag.toml --paths 100 --t-end 40 --seed 1 --moments"
    assert "heun with dt = " in cli(f"{call} --accuracy 0.03 --out run.nc")
    chosen = me.ensemble(me.load("lag.toml"), 100, 40, accuracy=0.03, record={"moments": me.Moments()})
    assert (me.open("run.nc").dt, me.open("run.nc").step_error) == (chosen.dt, chosen.step_error)
    cli(f"{call} --dt 0.1 --accuracy 0.001")
    assert "beyond --accuracy 0.001. Try --dt 0.00" in cli.err
    assert "or --method heun, or leave out --dt to have a step chosen." in cli.err
    assert "step error" not in cli(f"{call} --dt 0.5 --accuracy inf")
    assert cli.err == ""


def test_a_drawn_seed_is_printed(cli):
    text = cli(RUN)
    seed = text.splitlines()[0].rpartition("seed ")[2]
    assert cli(f"{RUN} --seed {seed}") == text


def test_every_recorder_gives_what_the_library_gives_and_is_drawn(cli, figures):
    cli(
        f"{RUN} --seed 3 --initial x=2 --final --keep-paths 3 --moments --quantiles --levels .1,.5 "
        "--every 0.5 --after 1 --peak x --peak=-x --density x --range x=-6:6 --bins 12 --no-stationary "
        "--threshold 'x<=-1/2' --out run.nc"
    )
    sampling = {"every": 0.5, "after": 1}
    record = {
        "final": me.Final(),
        "paths": me.Paths(first=3, **sampling),
        "moments": me.Moments(**sampling),
        "quantiles": me.Quantiles(levels=[0.1, 0.5], **sampling),
        "peak": me.Peak("x"),
        "peak2": me.Peak("-x"),
        "density": me.Density("x", range=[(-6, 6)], bins=12, stationary=False, **sampling),
        "threshold": me.Threshold("x", -0.5, below=True, after=1),
    }
    assert me.open("run.nc").to_xarray().equals(library(seed=3, initial={"x": 2}, record=record).to_xarray())

    cli("plot run.nc --out all.png")
    cli("plot run.nc --out some.png --record peak2 --record moments --show x")
    # Matplotlib 3.8 lists the cells column by column.
    cells = [sorted(figure.subfigs, key=lambda cell: cell._subplotspec.num1) for figure in figures]
    titles = [[cell.get_suptitle() for cell in drawn if cell.axes] for drawn in cells]
    assert titles == [list(record), ["moments"]]
    assert "did you mean 'peak2'" in cli.mistake("plot run.nc --out a.png --record peak22")
    assert "applies to a model" in cli.mistake("plot run.nc --out a.png --set b=1")
    Path("run.nc").rename("run")
    assert "is a result file" in cli.mistake("analyse run")


def test_a_checkpoint_keeps_the_seed_and_belongs_to_its_run(cli):
    text = cli(f"{RUN} --checkpoint run.checkpoint")
    assert cli(f"{RUN} --checkpoint run.checkpoint") == text
    assert "another run" in cli.mistake(f"{RUN} --checkpoint run.checkpoint --set tau=2")


def test_equal_paths_are_pointed_out(cli):
    assert cli(f"{RUN} --set sigma=0").splitlines()[-2].split()[-1] == "0"
    assert "sigma = 0 turns the noise off" in cli.err


def test_mpi_ranks_give_the_same_bits_and_speak_once(cli):
    import processes

    pytest.importorskip("mpi4py")
    expected = library(seed=3)["end"]["x"]
    code = """
import sys
from mediaepi.cli import main
assert main([*sys.argv[1:], "--set", "tua=1"]) == 2
sys.exit(main())
"""
    words = f"{RUN} --mpi --seed 3 --out run.nc".split()
    done = processes.finish(processes.start(code, *words, ranks=2))
    assert done.returncode == 0, done.stderr
    assert (done.stdout.count("Wrote run.nc"), done.stderr.count("did you mean 'tau'")) == (1, 1)
    assert_array_equal(me.open("run.nc")["final"]["x"], expected)
