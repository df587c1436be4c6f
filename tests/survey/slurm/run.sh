#!/usr/bin/env bash
# Starts a one-node Slurm cluster on loopback, runs the tests marked `slurm`, and stops it.
# Usage: run.sh PYTHON. It needs root, and installs Debian's packages if they are missing.
set -euo pipefail
python=$(realpath --no-symlinks "$1")
cd "$(dirname "$0")/../../.."

if [ "$(id -u)" != 0 ]; then
    echo "Slurm's daemons need root: run this in a container or a virtual machine" >&2
    exit 1
fi
# The daemons bind the address of this machine's name.
node=$(hostname -s)
if ! "$python" -c 'import socket, sys; sys.exit(not socket.gethostbyname(socket.gethostname()).startswith("127."))'; then
    echo "$node is not a loopback address here: map it to 127.0.0.1 in /etc/hosts" >&2
    exit 1
fi
if ! { command -v slurmctld && command -v slurmd && command -v sbatch && command -v munged; } >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        slurmctld slurmd slurm-client munge >/dev/null
fi

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
    status=$?
    if [ "$status" != 0 ]; then tail -n 15 "$state"/*.log >&2 || true; fi
    if [ "${#daemons[@]}" = 3 ]; then
        timeout 20 scancel --user=root || true
        for _ in $(seq 30); do
            [ -z "$(timeout 5 squeue --noheader)" ] && break
            sleep 1
        done
    fi
    if [ "${#daemons[@]}" != 0 ]; then kill "${daemons[@]}" 2>/dev/null || true; fi
    wait
    rm -rf "$state"
}
export SLURM_CONF=$state/slurm.conf
trap stop EXIT

mkdir "$state/controller" "$state/node"
(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
read -r controller_port node_port < <("$python" -c '
import socket
print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')

# The node claims more cores than it may have, so that several jobs run at once.
cat >"$SLURM_CONF" <<CONF
ClusterName=specinfer
SlurmctldHost=$node($node)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=5
NodeName=$node NodeAddr=$node CPUs=8 RealMemory=64000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF

munged --foreground --force --socket="$state/munge.socket" --key-file="$state/munge.key" \
    --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$state/munge.socket" ] || sleep 0.1; done
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D >"$state/slurmd.log" 2>&1 &
daemons+=($!)

is_idle() { [ "$(timeout 5 sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }
for _ in $(seq 30); do is_idle && break || sleep 1; done
is_idle || { echo "the Slurm node did not come up" >&2 && exit 1; }

SLURM_DAEMONS="${daemons[*]}" PATH="$(dirname "$python"):$PATH" \
    "$python" -m pytest -q -m slurm -rP tests/survey/slurm
