#!/usr/bin/env bash
# A template for a batch on a Slurm cluster. Copy it, adapt the sizes, and submit it where
# `resesop` is on PATH:
#
#   sbatch slurm.sh OUT_DIR CASE...
#
# Five minutes before the time limit, SIGTERM makes each running case write a checkpoint.
# Submit the same command again to go on, with any number of tasks.
#
#SBATCH --job-name=resesop
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=3G
#SBATCH --time=08:00:00
#SBATCH --signal=B:TERM@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
out=${1:?usage: sbatch slurm.sh OUT_DIR CASE...}
shift

# `exec` lets the signal reach resesop, and -n takes it to the ranks under MPICH and Open MPI.
#
# Open MPI's mpirun must not get SIGTERM itself: it then kills the ranks at once, and only their
# last periodic checkpoint remains. So keep "B:", which signals this script alone. If you call
# that mpirun yourself instead of using -n, ask for --signal=B:USR1@300.
#
# With a DOLFINx built on your site's MPI, you may prefer `srun resesop run ...` without -n. Then
# drop "B:" from --signal, so that Slurm signals the ranks.
exec resesop run "$@" --out "$out" --resume \
    --ranks-per-case "${RANKS_PER_CASE:-4}" -n "$SLURM_NTASKS"
