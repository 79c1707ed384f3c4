#!/usr/bin/env bash
# Solves on two ranks in separate network namespaces, joined only by a virtual cable.
# Needs root and iproute2.
set -euo pipefail
hosts=("auction$$a" "auction$$b")
trap 'for host in "${hosts[@]}"; do ip netns delete "$host"; done' EXIT
for host in "${hosts[@]}"; do ip netns add "$host"; done
ip link add cable netns "${hosts[0]}" type veth peer name cable netns "${hosts[1]}"
for k in 0 1; do
    ip -n "${hosts[k]}" address add "10.77.0.$((k + 1))/24" dev cable
    ip -n "${hosts[k]}" link set cable up
    ip -n "${hosts[k]}" link set lo up
done
# MPI passes over a link that the kernel has yet to mark as running.
for host in "${hosts[@]}"; do
    timeout 10 sh -c "until ip -n $host link show cable | grep -q 'state UP'; do sleep 0.1; done"
done

# No shared memory, whichever network layer this MPICH was built with.
export AUCTION_SHARED_MEMORY=0
export MPIR_CVAR_NOLOCAL=1 FI_PROVIDER=tcp FI_TCP_IFACE=cable UCX_TLS=tcp,self UCX_NET_DEVICES=cable
rank=(python -m mpi4py -m tests.team.every_structure)
timeout 600 mpiexec -n 1 ip netns exec "${hosts[0]}" "${rank[@]}" \
    : -n 1 ip netns exec "${hosts[1]}" "${rank[@]}"

sent=$(ip netns exec "${hosts[0]}" cat /sys/class/net/cable/statistics/tx_bytes)
echo "$sent bytes crossed the cable"
test "$sent" -gt 1000000
