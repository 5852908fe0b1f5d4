#!/usr/bin/env bash
# Run a sweep as a SLURM job array, with a job that then merges its shards and writes the report.
# It needs no driver and no open port.
#
#   examples/job_array.sh SHARDS +sweep=paper [key=value ...]
#
# Give sbatch its options in the environment, as in SBATCH_PARTITION=standard SBATCH_TIMELIMIT=60,
# or add #SBATCH lines below. PYTHON names the interpreter on the nodes.
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
set -euo pipefail

case ${1:-} in
--shard)
    exec "${PYTHON:-python}" -m pipeline "${@:3}" cluster=serial "shard=$SLURM_ARRAY_TASK_ID/$2"
    ;;
--merge)
    exec "${PYTHON:-python}" -m pipeline "${@:2}" cluster=serial action=merge
    ;;
esac

if [[ ! ${1:-} =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 SHARDS +sweep=NAME [key=value ...]" >&2
    exit 2
fi
# A mistake shows now, and not in every job. This also downloads the data sets.
"${PYTHON:-python}" -m pipeline "${@:2}" cluster=serial action=plan

array=$(sbatch --parsable --job-name=sketchsolve --array="0-$(($1 - 1))" "$0" --shard "$@")
# After any ending, so that a shard that has failed is reported, and the others are not lost.
merge=$(sbatch --parsable --job-name=sketchsolve-merge --dependency="afterany:${array%%;*}" \
    "$0" --merge "${@:2}")
echo "Job ${array%%;*} computes the shards, and job ${merge%%;*} then writes the report."
