#!/usr/bin/env bash
# The controller as a small job, which submits the worker jobs and requeues itself at its
# wall-time. With `hmmflow` on the PATH:
#
#   sbatch deploy/controller.sbatch run CASE --cluster deploy/profiles/slurm.toml
#
# Options of sbatch before the script's name override those below. `scancel` stops it for good.
#SBATCH --job-name=hmmflow
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --output=hmmflow-%j.log
#SBATCH --open-mode=append

# Started again with the same arguments, hmmflow continues where it stopped.
hmmflow "$@" &
controller=$!
out_of_time=false
trap 'out_of_time=true; kill -TERM $controller' USR1
trap 'out_of_time=false; kill -TERM $controller' TERM

while kill -0 $controller 2>/dev/null; do wait $controller; done  # a signal cuts `wait` short
wait $controller
status=$?

if $out_of_time && [ $status -eq $((128 + 15)) ]; then
    echo "Near the wall-time: requeueing job $SLURM_JOB_ID"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
