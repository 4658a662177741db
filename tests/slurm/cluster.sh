# Sourced by check.sh: starts a private Slurm on loopback in $work, and stops it on exit. It has two clusters, which
# share an accounting database as --clusters needs: `farm`, with one node, and `desk`, with none that is up.
daemons=()

finish() {
    local status=$?
    ((status == 0)) || tail -qn 3 "$work"/*.log "$work"/*/slurm-logs/*.log || true
    timeout 10 scancel --me 2>/dev/null || true
    ((${#daemons[@]} == 0)) || kill -9 "${daemons[@]}" 2>/dev/null || true
    wait 2>/dev/null
    rm -rf "$work"
}
trap finish EXIT

# wait_for SECONDS COMMAND...
wait_for() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || { echo "gave up waiting for: $*" >&2; return 1; }
        sleep 0.05
    done
}

# start NAME COMMAND...
start() {
    "${@:2}" >"$work/$1.log" 2>&1 &
    daemons+=($!)
}

read -r farm_port desk_port node_port accounts_port database_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(5)]
print(*(s.getsockname()[1] for s in sockets))')

# configure CLUSTER PORT NODE
configure() {
    mkdir -p "$work/$1"/{state,spool}
    cat >"$work/$1/slurm.conf" <<CONF
ClusterName=$1
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$2
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePort=$accounts_port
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
StateSaveLocation=$work/$1/state
SlurmdSpoolDir=$work/$1/spool
SlurmctldPidFile=$work/$1/slurmctld.pid
SlurmdPidFile=$work/$1/slurmd.pid
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 $3
PartitionName=render Nodes=node Default=YES State=UP
CONF
}
configure farm "$farm_port" 'CPUs=16 RealMemory=8000'
configure desk "$desk_port" 'State=FUTURE'
export SLURM_CONF=$work/farm/slurm.conf

database=(--no-defaults --user=root --datadir="$work/database" --innodb-log-file-size=8M --innodb-flush-log-at-trx-commit=0)
mariadb-install-db "${database[@]}" --skip-test-db >"$work/install.log" 2>&1
start database mariadbd "${database[@]}" --bind-address=127.0.0.1 --port="$database_port" --socket="$work/database.socket"
sql() { mariadb --no-defaults --socket="$work/database.socket" -e "$1" 2>/dev/null; }
wait_for 60 sql "create user slurm@'127.0.0.1', slurm@localhost; grant all on *.* to slurm@'127.0.0.1', slurm@localhost"
install -m 600 /dev/stdin "$work/farm/slurmdbd.conf" <<CONF
AuthType=auth/none
DbdHost=localhost
DbdAddr=127.0.0.1
DbdPort=$accounts_port
SlurmUser=root
PidFile=$work/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort=$database_port
StorageUser=slurm
CONF
start slurmdbd slurmdbd -D
has_clusters() { [[ $(sacctmgr -nP list cluster format=controlport 2>/dev/null | grep -vc '^0$') == "$1" ]] && sacctmgr list cluster &>/dev/null; }
wait_for 60 has_clusters 0

start farm slurmctld -D
start desk slurmctld -D -f "$work/desk/slurm.conf"
start node slurmd -D -N node
is_idle() { [[ $(sinfo -h -o %T 2>/dev/null) == idle ]]; }
wait_for 60 is_idle
wait_for 60 has_clusters 2
