"""Simulate many paths with noise, on threads or MPI ranks."""

from __future__ import annotations

import argparse
import math
import os
import warnings
from collections.abc import Iterator
from typing import Any

import mediaepi as me
from mediaepi.cli import files, streams
from mediaepi.cli.flags import options, recorders, start
from mediaepi.cli.messages import Messages

EXAMPLES = (
    "ensemble seaqvr --set K=1e-3 --history endemic --initial Q=71667 --paths 1000 --t-end 200",
    "ensemble seaqvr --set K=1e-3 --paths 1000 --t-end 900 --dt 0.1 --quantiles --of Q --out run.nc",
)

_RANK_COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--paths", metavar="N", type=options.whole, required=True, help="how many paths")
    parser.add_argument("--t-end", metavar="T", type=options.number, required=True, help="the last time")
    parser.add_argument("--dt", metavar="T", type=options.number, help="the step (default: chosen by trials)")
    parser.add_argument(
        "--accuracy",
        metavar="X",
        type=_accuracy,
        help="the relative bias that the step may leave (default: 0.01; with --dt, a quick look)",
    )
    parser.add_argument(
        "--seed", metavar="N", type=options.whole, help="of the noise (default: drawn, and printed)"
    )
    options.add_method(parser)
    start.add_arguments(parser)
    parser.add_argument(
        "--out", metavar="FILE", type=files.result_path, help="the NetCDF file for the result"
    )
    recorders.add_arguments(parser)
    job = parser.add_argument_group("how to run")
    job.add_argument(
        "--threads", metavar="N", type=options.whole, help="in each process (default: all that are allowed)"
    )
    job.add_argument("--mpi", action="store_true", help="share the paths among the ranks of mpiexec")
    files.add_checkpoint(job)
    options.add_progress(job)


def _accuracy(text: str) -> float:
    return math.inf if text == "inf" else options.number(text)


def run(args: argparse.Namespace, messages: Messages) -> None:
    if args.mpi:
        comm = _world()
        messages.silent = comm.Get_rank() > 0
        result = me.ensemble(**_call_of_first_rank(args, comm), comm=comm)
    else:
        if any(os.environ.get(name, "1") != "1" for name in _RANK_COUNTS):
            messages.warn("without --mpi, each rank runs all the paths by itself")
        result = me.ensemble(**_call(args))
    if not messages.silent:
        if result.paths > 1 and result.method != "binomial":
            _warn_if_noiseless(result.model)
        ending = f"Wrote {args.out}" if args.out else "Nothing was saved; --out FILE keeps the records."
        streams.show(repr(result), *_final_values(result), ending)


def _call(args: argparse.Namespace) -> dict[str, Any]:
    model, record = options.model_of(args), recorders.chosen(args)
    files.check_outputs(args, args.out, args.checkpoint)
    names = "paths", "t_end", "dt", "accuracy", "seed", "method", "threads", "checkpoint", "progress"
    call = {"model": model, "record": record, "save": args.out}
    return call | options.given(args, *names) | start.chosen(model, args)


def _warn_if_noiseless(model: me.Model) -> None:
    from mediaepi.model.model import system_of
    from mediaepi.model.system import active_noises

    zeros = [name for name, value in model.parameters.items() if value == 0]

    def is_noisy(at_zero: list[str]) -> bool:
        system = system_of(model)
        return bool(active_noises(system, {system.names[name]: 0.0 for name in at_zero}))

    if is_noisy(zeros) or any("rate" in event for event in model.events.values()):
        return
    switches = [name for name in zeros if not is_noisy([name])] if is_noisy([]) else []
    cause = f"{switches[0]} = 0 turns the noise off (see --set)" if switches else "the model has no noise"
    warnings.warn(f"{cause}, so all paths are the same", stacklevel=2)


def _world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second if it finds no MPI library
        raise ValueError(
            f"--mpi needs mpi4py and an MPI library, as from `pip install mpi4py mpich`: {error}"
        ) from None
    return MPI.COMM_WORLD


def _call_of_first_rank(args: argparse.Namespace, comm: Any) -> dict[str, Any]:
    """One rank reads the model and finds the start, so that all agree to the bit, or fail together."""
    call = None
    try:
        if comm.Get_rank() == 0:
            call = _call(args)
    finally:
        call = comm.bcast(call)
    if call is None:
        raise ValueError("rank 0 could not set up the run")
    return call


def _final_values(result: me.Ensemble) -> Iterator[str]:
    import numpy as np

    if "final" not in result.keys():  # noqa: SIM118 - not a mapping
        return
    final, sound = result["final"], np.delete(np.arange(result.paths), result.failed)
    if len(sound) < 2:
        return
    width = max(map(len, final.names))
    yield f"At t = {result.t_end:g}, over {len(sound):,} paths:"
    yield f"  {'':{width}}  {'mean':14}  standard deviation"
    for name in final.names:
        with np.errstate(all="ignore"):
            values = final[name][sound]
            mean, spread = values.mean(), (values - values[0]).std(ddof=1)  # exactly 0 for equal paths
        yield f"  {name:{width}}  {mean:<14.7g}  {spread:.4g}"
