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

# `exec` lets the signal reach mpirun, which passes it to the ranks. With a DOLFINx built on your
# site's MPI, you may prefer `srun resesop run ...` without -n; then drop "B:" from --signal.
exec resesop run "$@" --out "$out" --resume \
    --ranks-per-case "${RANKS_PER_CASE:-4}" -n "$SLURM_NTASKS"
