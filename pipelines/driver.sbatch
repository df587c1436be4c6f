#!/usr/bin/env bash
#SBATCH --job-name=specinfer-driver
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=2-00:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Runs the client and the scheduler as a job: sbatch driver.sbatch RECIPE
# Submit it from an environment that has specinfer. If Slurm requeues it, the run resumes.
exec specinfer run "$@"
