#!/usr/bin/env bash
# Installs Slurm, starts a one-node cluster on 127.0.0.1, and submits a capture and an experiment to it.
# It needs root. Usage: check-slurm.sh [EMBERCAP]
set -euo pipefail
embercap="${1:+$(realpath "$1")}"
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_packages slurmctld slurmd slurm-client munge
if [ -z "$embercap" ]; then
    cargo build --release
    embercap="$(realpath "${CARGO_TARGET_DIR:-target}/release/embercap")"
fi
work="$(mktemp -d)"
chmod 755 "$work"
cd "$work"
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT

export SLURM_CONF="$work/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=embercap
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2
PartitionName=other Nodes=node Default=YES State=DOWN
PartitionName=short Nodes=node
CONF
head -c 128 /dev/urandom >munge.key
chmod 600 munge.key
munged --foreground --key-file="$work/munge.key" --socket="$work/munge.socket" --pid-file="$work/munge.pid" \
    --seed-file="$work/munge.seed" 2>munge.log &

# wait_until DESCRIPTION COMMAND...: retries the command for five minutes, then prints the logs and exits.
wait_until() {
    for _ in $(seq 1500); do
        "${@:2}" && return
        sleep 0.2
    done
    echo "gave up waiting for $1" >&2
    tail ./*.log >&2
    exit 1
}
is_node_idle() { [ "$(sinfo --noheader --partition=short --format=%t 2>/dev/null)" = idle ]; }
is_queue_empty() { [ -z "$(squeue --noheader)" ]; }
wait_until munge test -S munge.socket
slurmctld -D 2>slurmctld.log &
slurmd -D -N node 2>slurmd.log &
wait_until Slurm is_node_idle

# Nothing runs in the default partition, so the jobs finish only if these flags reach sbatch.
resources="--partition=short --cpus-per-task=1 --time=10"
"$embercap" synth suit --out "the actor's scene" --frames 12 --rate 15 --cameras 4 --size 1000x2160 --motion jacks --quiet
capture=("$embercap" capture suit "the actor's scene" --quiet)
# Both folders are named "take", because a report takes its title from the folder.
"${capture[@]}" --out alone/take

"${capture[@]}" --out shared/take --slurm 3 --sbatch "$resources" --json >first.json
wait_until "the second shard" test -s shared/take/shards/2-of-3.shard
scancel --signal=KILL --full "$(sed 's/.*"array_job":"\([0-9]*\)".*/\1/' first.json)_2"
wait_until "the first jobs" is_queue_empty
grep "missing or unfinished: 2/3$" shared/take/shards/merge.log
"${capture[@]}" --out shared/take --slurm 3 --sbatch "$resources" --json | grep '"shards":\[2\]'
wait_until "the second jobs" is_queue_empty
diff --recursive --exclude=shards alone shared
echo "A killed shard was redone alone, and the merged take equals that of one process."

cat >spec.toml <<'SPEC'
title = "Two learning rates"
seeds = [1, 2]
base.train = { command = "train lift", config.training = { steps = 5, batch_size = 8, validation_samples = 8 } }
base.score = { command = "eval lift", checkpoint = "{train}/last.safetensors", samples = 20 }
metrics = [{ name = "error", figure = "score.mpjpe_mm" }]
variants = [{ name = "usual" }, { name = "slow", train.config.training.learning_rate = 0.0001 }]
SPEC
"$embercap" experiment spec.toml --out runs-alone --quiet >/dev/null
"$embercap" experiment spec.toml --out runs-shared --slurm 3 --sbatch "$resources"
wait_until "the experiment" is_queue_empty
grep "^Open" runs-shared/shards/merge.log
diff runs-alone/results.csv runs-shared/results.csv
echo "The experiment's table equals that of one process."
