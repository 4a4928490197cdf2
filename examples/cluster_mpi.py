"""One ensemble on all MPI ranks. After a kill, the same command goes on from the checkpoint.

Usage: mpiexec -n 4 python -m mpi4py cluster_mpi.py [PATHS]
With `-m mpi4py`, an error on any one rank ends the job. Without it, the others would wait for that rank.
"""

import sys

from mpi4py import MPI

import mediaepi as me

ens = me.ensemble(
    me.load("seaqvr").replace(tau=15, K=1e-3),
    paths=int(sys.argv[1]) if len(sys.argv) > 1 else 100_000,
    t_end=400,
    dt=0.1,
    method="heun",
    seed=1,
    record={"band": me.Moments(every=1.0), "top": me.Peak("Q")},
    comm=MPI.COMM_WORLD,
    checkpoint="seaqvr.checkpoint",
    save="seaqvr.nc",
)
if MPI.COMM_WORLD.rank == 0:
    print(ens)
