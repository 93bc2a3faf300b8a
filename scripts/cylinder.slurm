#!/usr/bin/env bash
#SBATCH --job-name=elastocap
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --mem-per-cpu=2G
#SBATCH --signal=TERM@120
# Submit from the checkout, after scripts/setup has run there: sbatch scripts/cylinder.slurm
# Submitting it again continues from the last state.
set -euo pipefail

# Load here the modules that were loaded for scripts/setup, if DOLFINx comes from them.
export PATH=$PWD/.venv/bin:$PATH
export ELASTOCAP_CACHE=$PWD/out/form-cache

mpirun -n "$SLURM_NTASKS" python problems/cylinder.py --geometry 3d --output out/cylinder-3d --resume
