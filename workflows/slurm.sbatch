#!/bin/bash
# From the project's folder, with uqpipe in its .venv: sbatch workflows/slurm.sbatch
# A job that is preempted is queued again and resumes. After a time limit, submit it again and it resumes too.
#SBATCH --job-name=uqpipe
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=uqpipe-%j.log

exec .venv/bin/uqpipe batch workflows/nightly.toml --jobs "${SLURM_CPUS_PER_TASK:-1}"
