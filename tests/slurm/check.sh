#!/usr/bin/env bash
# check.sh BLUEPICK: runs batches through a real Slurm. One shot goes as four chunks, has a task killed halfway, and
# must complete with no seam; others try the options that users pass to sbatch. Run it as root; it needs slurmctld,
# slurmd, slurmdbd, slurm-client and mariadb-server.
set -euo pipefail
bluepick=$(realpath "$1")
work=$(mktemp -d)
source "$(dirname "$0")/cluster.sh"
trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR

shot="$work/it's a \"shot\" \$(touch pwned) 100%"
mkdir "$shot"
cd "$shot"
"$bluepick" render terrace --dims 10 --size 320x240 --frames 64 -q -o 'c/c.####.exr'
"$bluepick" render terrace --dims 10 --size 320x240 --frames 64 --converged 128 -q -o 'r/r.####.exr'
"$bluepick" optimize c --guide r --pick subset -q -o 'whole/o.####.exr'
printf '%s\n' 'version = 1' '[[shot]]' 'name = "a $b"' 'candidates = "c"' 'output = "o/o.####.exr"' \
    'guide = "r"' 'pick = "subset"' 'chunk = 16' >jobs.toml
"$bluepick" batch jobs.toml --slurm -- --partition=render --time=10

wait_for 120 test -e o/o.0003.exr
victim=$(pgrep -f -- "^$bluepick batch $work/.* --frames=1-16 ")
kill -9 "$victim"
[[ ! -e o/o.0016.exr ]] || { echo "the task finished before it could be killed" >&2; exit 1; }
is_drained() { [[ -z $(squeue -h) ]]; }
wait_for 300 is_drained

jobs=$(scontrol -o show job)
[[ $(grep -c JobState=COMPLETED <<<"$jobs") == 4 && $(grep -c Restarts=1 <<<"$jobs") == 1 ]]
[[ $(ls -A o) == $(ls -A whole) && ! -e pwned ]]
for name in whole o; do "$bluepick" evaluate $name --reference r --json -q; done | python3 -c '
import json, sys
whole, chunked = (json.loads(line)["per_frame"] for line in sys.stdin)
worst = max(ours / theirs for ours, theirs in zip(chunked, whole, strict=True))
print(f"four chunks through Slurm, one killed and requeued: the worst frame is {worst:.3f} of a single run")
sys.exit(worst > 1.25)'

mkdir "$work/options"
cd "$work/options"
"$bluepick" render room --size 256x192 --frames 6 --candidates 4 -q -o 'c/c.#.exr'
printf '%s\n' 'version = 1' '[[shot]]' 'candidates = "c"' 'output = "o/o.#.exr"' 'pick = "blend"' 'chunk = 1' >jobs.toml

# submit FLAG...: submits the shot, and leaves the ids of its arrays in $ids.
submit() {
    local report
    report=$("$bluepick" batch jobs.toml --slurm --json "$@")
    read -ra ids < <(python3 -c 'import json, sys; print(*json.loads(sys.argv[1])["shots"][0]["slurm_jobs"])' "$report")
}
has() { scontrol -o show job "$1" | grep -- "$2" >/dev/null; }
completes() {
    wait_for 120 is_drained
    [[ $(ls -A o | wc -l) == 6 ]]
    rm -r o
    echo "$1: all frames were made"
}
queued() { squeue -h -r | wc -l; }

submit -- --mem-per-cpu=500M --quiet
((${#ids[@]} == 2))
has "${ids[1]}" MinMemoryCPU=500M
completes '--mem-per-cpu and --quiet'

# A task that may use only what it asked for must start, with more cores than this machine has.
RAYON_NUM_THREADS=1 submit -- -c 16 --hold
has "${ids[0]}" CPUs/Task=16
asked=$(squeue -h -j "${ids[0]}" -o %m)
"$bluepick" batch jobs.toml --dry-run --threads 16 --memory "${asked}iB" >/dev/null
needed() { "$bluepick" batch jobs.toml --dry-run --json "$@" | grep -o '"memory_bytes":[0-9]*'; }
[[ $(needed --slurm -- -c 16) == $(needed --threads 16) && $(needed --threads 16) != $(needed --threads 1) ]]
scontrol release "${ids[@]}"
completes '-c 16'

for option in --array=%2 -a0 --wrap=true --test-only; do
    status=0
    "$bluepick" batch jobs.toml --slurm -- "$option" 2>refusal || status=$?
    [[ $status == 2 && $(queued) == 0 ]]
    [[ $option != *-a* ]] || grep -q -- --throttle refusal
done

submit --throttle 2 -- --hold
first=("${ids[@]}")
has "${first[0]}" ArrayTaskThrottle=2
[[ $(queued) == 6 ]]
submit --chunk 2
[[ $(queued) == 6 && ${ids[*]} == "${first[*]}" ]]
# Only the chunk that has left the queue is submitted again, and it waits for the others.
scancel "${first[0]}_1"
submit
[[ $(queued) == 6 && ${#ids[@]} == 3 ]]
has "${ids[2]}" "Dependency=afterany:${first[0]}"
scontrol release "${first[@]}"
completes '--throttle, and submitting again'

SLURM_CONF=$work/desk/slurm.conf submit -- --clusters=farm,desk --hold
has "${ids[1]}" "Dependency=afterany:${ids[0]}"
is_pinned() { sacct -nP -j "${ids[1]}" -o submitline | grep -- '--clusters=farm ' >/dev/null; }
wait_for 60 is_pinned
SLURM_CONF=$work/desk/slurm.conf submit -- --clusters=farm,desk
[[ $(queued) == 6 ]]
scontrol release "${ids[@]}"
completes '--clusters'
