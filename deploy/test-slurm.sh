#!/usr/bin/env bash
# A one-node SLURM for the tests, on loopback only, with all of its files in one folder.
#
#   deploy/test-slurm.sh run COMMAND...   start it, run the command, stop it
#   deploy/test-slurm.sh start FOLDER     prints the exports that select it
#   deploy/test-slurm.sh stop FOLDER
#
# It needs Debian's slurmctld, slurmd, slurm-client and munge, and touches no other SLURM.
set -euo pipefail
PATH=$PATH:/usr/sbin
unset "${!SLURM_@}" "${!SBATCH_@}" "${!SCANCEL_@}" "${!SQUEUE_@}"

fail() {
    echo "test-slurm: $*" >&2
    exit 1
}

select_folder() {
    folder=$(realpath -m "$1")
    export HMMFLOW_TEST_SLURM=$folder SLURM_CONF=$folder/slurm.conf
}

# Succeeds, and sets `pid`, if the daemon's pid file names a process of this folder.
is_running() {
    pid=$(cat "$folder/$1.pid" 2>/dev/null) && grep -qaF "$folder/" "/proc/$pid/cmdline" 2>/dev/null
}

free_ports() {
    python3 -c '
import socket
probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(probe.getsockname()[1] for probe in probes))'
}

# The node claims more than it has, so that tests can queue jobs side by side.
write_configuration() {
    local node user controller_port node_port
    node=$(hostname -s) user=$(id -un)
    read -r controller_port node_port < <(free_ports)
    cat >"$SLURM_CONF" <<CONF
ClusterName=hmmflow-test
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$user
SlurmdUser=$user
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket,cred_expire=10
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=main Nodes=$node Default=YES MaxTime=2-0 State=UP
PartitionName=closed Nodes=$node State=DOWN
CONF
}

start() {
    for program in munged slurmctld slurmd sbatch; do
        command -v $program >/dev/null ||
            fail "$program is missing. Install slurmctld, slurmd, slurm-client and munge."
    done
    [[ $folder =~ ^[[:alnum:]/._-]+$ ]] || fail "SLURM needs a plain path, not $folder."
    ! is_running slurmctld || fail "one is running in $folder already."
    mkdir -p "$folder"/{state,spool}
    write_configuration
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    munged --force --socket="$folder/munge.socket" --key-file="$folder/munge.key" \
        --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" \
        --seed-file="$folder/munge.seed" --origin=127.0.0.1 >&2
    slurmctld -c -f "$SLURM_CONF" >&2
    slurmd -c -f "$SLURM_CONF" >&2
    for _ in {1..60}; do
        [[ $(scontrol show node 2>/dev/null) == *SlurmdStartTime=[0-9]* ]] && return
        sleep 0.5
    done
    tail -n 20 "$folder"/*.log >&2
    stop
    fail "the node did not come up."
}

stop() {
    if is_running slurmctld; then
        scancel --user="$(id -un)" || true
        for _ in {1..80}; do
            [[ -z $(squeue --noheader) ]] && break
            sleep 0.5
        done
    fi
    for daemon in slurmd slurmctld munged; do
        is_running $daemon && kill "$pid" || continue
        for _ in {1..50}; do
            is_running $daemon || break
            sleep 0.2
        done
        ! is_running $daemon || kill -KILL "$pid"
    done
}

case ${1:-}:$# in
start:2)
    select_folder "$2"
    start
    printf 'export HMMFLOW_TEST_SLURM=%q SLURM_CONF=%q\n' "$folder" "$SLURM_CONF"
    ;;
stop:2)
    select_folder "$2"
    stop
    ;;
run:[2-9] | run:??*)
    select_folder "$(mktemp -d)"
    trap 'stop; rm -rf "$folder"' EXIT
    trap 'exit 130' INT
    trap 'exit 143' TERM
    start
    "${@:2}"
    ;;
*)
    fail "usage: $0 run COMMAND... | start FOLDER | stop FOLDER"
    ;;
esac
