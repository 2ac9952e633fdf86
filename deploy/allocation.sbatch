#!/usr/bin/env bash
# A whole run inside one allocation: the controller, and a worker on every core of every node.
# With `hmmflow` on the PATH:
#
#   sbatch deploy/allocation.sbatch run CASE --cluster deploy/profiles/allocation.toml
#
# Options of sbatch before the script's name override those below. Shortly before the wall-time
# it writes its checkpoints and stops; submit the same line again to continue.
#SBATCH --job-name=hmmflow
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --output=hmmflow-%j.log

exec hmmflow "$@" --set cluster.kind=allocation
