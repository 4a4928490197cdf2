#!/bin/bash
# Usage, in the folder of cluster_mpi.py: sbatch cluster_slurm.sh [PATHS]
# If the job is killed or runs out of time, submit it again: it goes on from its checkpoint.
#SBATCH --job-name=mediaepi
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=64
#SBATCH --time=00:30:00
#SBATCH --requeue
set -euo pipefail

# One rank a node, with a thread for each of its cores. The ranks share compiled code through this folder.
export MEDIAEPI_CACHE_DIR="${MEDIAEPI_CACHE_DIR:-$PWD/mediaepi-cache}"
# With -m mpi4py, an error on one rank ends the job, instead of leaving the others to wait for it.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" python -m mpi4py cluster_mpi.py "${1:-10000000}"
