#!/usr/bin/env bash
# A SLURM for the tests, with all of its files in one folder. By default it has one node, on
# loopback only.
#
#   deploy/test-slurm.sh run COMMAND...   start it, run the command, stop it
#   deploy/test-slurm.sh start FOLDER     prints the exports that select it
#   deploy/test-slurm.sh start FOLDER N   the same with N nodes, which needs root and iproute2
#   deploy/test-slurm.sh stop FOLDER
#
# Those nodes are the network namespaces $HMMFLOW_TEST_NET-node1, ..., with no route but to each
# other and to $HMMFLOW_TEST_NET-head. SLURM's commands work only there, and so must hmmflow's.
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
    net=hmmflow-$(cksum <<<"$folder" | cut -d' ' -f1)
    nodes=$(cat "$folder/nodes" 2>/dev/null) || nodes=0
}

on_head() {
    if ((nodes)); then ip netns exec "$net-head" "$@"; else "$@"; fi
}

# The addresses are those that RFC 5737 keeps for examples. A link on the head has its node's name.
make_network() {
    ip netns add "$net-head"
    on_head ip link set lo up
    on_head ip link add switch up type bridge
    on_head ip address add 192.0.2.254/24 dev switch
    for n in $(seq "$nodes"); do
        ip netns add "$net-node$n"
        on_head ip link add "node$n" up master switch type veth peer eth0 netns "$net-node$n"
        ip -n "$net-node$n" address add "192.0.2.$n/24" dev eth0
        ip -n "$net-node$n" link set eth0 up
        ip -n "$net-node$n" link set lo up
    done
}

remove_network() {
    for name in head $(seq -f node%g "$nodes"); do
        ip netns pids "$net-$name" 2>/dev/null | xargs -r kill -KILL 2>/dev/null || true
        ip netns delete "$net-$name" 2>/dev/null || true
    done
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
    local node user controller_port node_port address=127.0.0.1 own=
    node=$(hostname -s) user=$(id -un)
    local listed="NodeName=$node NodeAddr=127.0.0.1" listening=NoCtldInAddrAny,NoInAddrAny
    if ((nodes)); then
        address=192.0.2.254 own=-%n listening=
        listed="NodeName=node[1-$nodes] NodeAddr=192.0.2.[1-$nodes]"
    fi
    read -r controller_port node_port < <(free_ports)
    cat >"$SLURM_CONF" <<CONF
ClusterName=hmmflow-test
SlurmctldHost=$node($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
${listening:+CommunicationParameters=$listening}
SlurmUser=$user
SlurmdUser=$user
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket,cred_expire=10
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool$own
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd$own.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd$own.log
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
${own:+SlurmdTimeout=30}
$listed CPUs=16 RealMemory=64000
PartitionName=main Nodes=ALL Default=YES MaxTime=2-0 State=UP
PartitionName=closed Nodes=ALL State=DOWN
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
    ((nodes == 0)) || { echo "$nodes" >"$folder/nodes" && make_network; }
    write_configuration
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    munged --force --socket="$folder/munge.socket" --key-file="$folder/munge.key" \
        --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" \
        --seed-file="$folder/munge.seed" --origin=127.0.0.1 >&2
    on_head slurmctld -c -f "$SLURM_CONF" >&2
    ((nodes)) || slurmd -c -f "$SLURM_CONF" >&2
    for name in $(seq -f node%g "$nodes"); do
        mkdir -p "$folder/spool-$name"
        # Not `ip netns exec`, which would hide the control groups from slurmd.
        nsenter --net="/run/netns/$net-$name" unshare --uts \
            sh -c 'hostname "$0" && slurmd -c -f "$1"' "$name" "$SLURM_CONF" >&2
    done
    for _ in {1..60}; do
        started=$(on_head scontrol show node 2>/dev/null | grep -c 'SlurmdStartTime=[0-9]') || true
        ((started > 0 && started >= nodes)) && return
        sleep 0.5
    done
    tail -n 20 "$folder"/*.log >&2
    stop
    fail "a node did not come up."
}

stop() {
    ((nodes == 0)) || remove_network
    if ((nodes == 0)) && is_running slurmctld; then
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
start:[23])
    select_folder "$2"
    nodes=${3:-0}
    start
    printf 'export HMMFLOW_TEST_SLURM=%q SLURM_CONF=%q HMMFLOW_TEST_NET=%q\n' \
        "$folder" "$SLURM_CONF" "$net"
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
    fail "usage: $0 run COMMAND... | start FOLDER [NODES] | stop FOLDER"
    ;;
esac
