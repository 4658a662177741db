#!/usr/bin/env bash
# check.sh BLUEPICK: starts a private one-node Slurm on loopback, runs a shot through it as four chunks, kills one task
# halfway, and checks that the shot completes with no seam. Run it as root; it needs slurmctld, slurmd and slurm-client.
set -euo pipefail
bluepick=$(realpath "$1")
work=$(mktemp -d)
daemons=()

finish() {
    local status=$?
    ((status == 0)) || tail -n 15 "$work"/*.log "$work"/*/slurm-logs/* || true
    timeout 10 scancel --me 2>/dev/null || true
    ((${#daemons[@]} == 0)) || kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}

# wait_for SECONDS COMMAND...
wait_for() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || { echo "gave up waiting for: $*" >&2; return 1; }
        sleep 0.05
    done
}

read -r controller_port node_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')
mkdir "$work"/{state,spool}
export SLURM_CONF=$work/slurm.conf
trap finish EXIT
cat >"$SLURM_CONF" <<CONF
ClusterName=bluepick
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
# A requeued job waits for its old credential to expire.
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=render Nodes=node Default=YES State=UP
CONF
slurmctld -D >"$work/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N node >"$work/slurmd.log" 2>&1 &
daemons+=($!)
is_idle() { [[ $(sinfo -h -o %T 2>/dev/null) == idle ]]; }
wait_for 60 is_idle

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
