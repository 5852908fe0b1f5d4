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

# In a job, the arguments are: --job SHARDS|merge [NAME=VALUE ...] -- COMMAND ...
if [[ ${1:-} == --job ]]; then
    shards=$2
    shift 2
    while [[ $1 != -- ]]; do
        export "${1?}"
        shift
    done
    [[ $shards != merge ]] || exec "${@:2}" action=merge
    exec "${@:2}" "shard=$SLURM_ARRAY_TASK_ID/$shards"
fi

if [[ ! ${1:-} =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 SHARDS +sweep=NAME [key=value ...]" >&2
    exit 2
fi
if ! python=$(command -v "${PYTHON:-python}"); then
    echo "There is no ${PYTHON:-python}. Name the interpreter with PYTHON=..." >&2
    exit 2
fi
sweep=("$python" -m pipeline "${@:2}" cluster=serial)
# These travel as arguments, since a job gets no environment under SBATCH_EXPORT=NONE.
variables=()
for name in "${!SKETCHSOLVE_@}" PYTHONPATH NUMBA_CACHE_DIR; do
    [[ ! -v $name ]] || variables+=("$name=${!name}")
done

# Submit a job, and print its id. A site may print a notice before or after that.
submit() {
    local reply id
    reply=$(sbatch --parsable "${@:2}" "$0" --job "$1" "${variables[@]}" -- "${sweep[@]}") || return
    id=$(sed -nE 's/^([0-9]+)(;[^[:space:]]+)?[[:space:]]*$/\1/p' <<<"$reply" | tail -n 1)
    if [[ -z $id ]]; then
        echo "sbatch named no job, but said: $reply" >&2
        return 1
    fi
    echo "$id"
}

# A mistake shows now, and not in every job. This also downloads the data sets.
"${sweep[@]}" action=plan
array=$(submit "$1" --job-name=sketchsolve --array="0-$(($1 - 1))")
# After any ending, so that a shard that has failed is reported, and the others are not lost.
merge=$(submit merge --job-name=sketchsolve-merge --dependency="afterany:$array")
echo "Job $array computes the shards, and job $merge then writes the report."
