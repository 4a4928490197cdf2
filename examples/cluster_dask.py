"""The ensemble of cluster_mpi.py on Dask. For a batch system, take the cluster from dask-jobqueue.

Usage: python cluster_dask.py [PATHS]
"""

import sys

from dask.distributed import Client, LocalCluster

import mediaepi as me

if __name__ == "__main__":
    with LocalCluster(n_workers=2, dashboard_address="127.0.0.1:0") as cluster, Client(cluster) as client:
        ens = me.ensemble(
            me.load("seaqvr").replace(tau=15, K=1e-3),
            paths=int(sys.argv[1]) if len(sys.argv) > 1 else 100_000,
            t_end=400,
            dt=0.1,
            method="heun",
            seed=1,
            record={"band": me.Moments(every=1.0), "top": me.Peak("Q")},
            executor=client.get_executor(),
            save="seaqvr.nc",
        )
    print(ens)
