#!/usr/bin/env bash
# Usage: hosts.sh N COMMAND...    Needs root and iproute2.
#
# Makes N hosts on this machine, runs the command on host 0, and removes them with all that still
# runs on them. Each is a network namespace with a cable to one switch, and with no way out.
#
# The command finds in its environment:
#   HOSTS_PREFIX    host i is the namespace ${HOSTS_PREFIX}i, and its interface is e0
#   HOSTS_OPEN_MPI  the flags with which Open MPI starts a rank on each host
#   HOSTS_MPICH     those for MPICH
set -euo pipefail
count=$1
shift
prefix=apcc$$h
folder=$(mktemp -d)
export TMPDIR=$folder

remove() {
    [ -z "${porter:-}" ] || kill "$porter"
    for name in $(seq 0 $((count - 1))) switch; do
        ip netns pids "$prefix$name" 2>/dev/null | xargs -r kill -9 2>/dev/null || true
        ip netns del "$prefix$name" 2>/dev/null || true
    done
    rm -rf "$folder"
}
trap remove EXIT

ip netns add "${prefix}switch"
ip -n "${prefix}switch" link add bridge0 up type bridge
for i in $(seq 0 $((count - 1))); do
    ip netns add "$prefix$i"
    ip -n "${prefix}switch" -batch - <<END
link add port$i type veth peer name e0 netns $prefix$i
link set port$i master bridge0 up
END
    ip -n "$prefix$i" -batch - <<END
address add 10.77.0.$((10 + i))/24 dev e0
link set e0 up
link set lo up
END
    echo "10.77.0.$((10 + i))" >>"$folder/hosts"
done

# These two stand in for ssh and its server. As on real hosts, what they start is no descendant of
# the launcher and has none of its environment, so the job can reach it only over the network.
mkfifo "$folder/door"
cat >"$folder/ssh" <<END
#!/bin/sh
[ "\$1" != -x ] || shift
i=\$((\${1##*.} - 10))
shift
printf '%s\n' "hostname host\$i; \$*" >"$folder/command\$i"
echo \$i >"$folder/door"
END
chmod +x "$folder/ssh"
while read -r i; do
    ip netns exec "$prefix$i" unshare --uts setsid --fork sh "$folder/command$i" </dev/null
done <>"$folder/door" >/dev/null 2>&1 &
porter=$!

export HOSTS_PREFIX=$prefix
export HOSTS_OPEN_MPI="--allow-run-as-root --hostfile $folder/hosts --map-by ppr:1:node \
--mca plm_rsh_agent $folder/ssh --mca plm_rsh_no_tree_spawn 1 --mca pml ob1 --mca btl self,tcp \
--mca btl_tcp_if_include e0 --mca oob_tcp_if_include e0"
export HOSTS_MPICH="-f $folder/hosts -n $count -launcher ssh -launcher-exec $folder/ssh -iface e0 \
-genv UCX_TLS tcp -genv UCX_NET_DEVICES e0"
ip netns exec "${prefix}0" "$@"
