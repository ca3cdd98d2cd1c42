#!/usr/bin/env bash
# Runs the capture and race tests on a temporary Galera cluster of three MariaDB nodes on loopback. Needs Debian's
# mariadb-server, galera-4 and rsync. Arguments go to Jest, instead of the usual tests. With --serve it runs none, and
# prints the variables that lead to the cluster.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin

folder=$(mktemp -d)
# Under root, the rsync that fills a new node could not write to its folder.
user=$(id -un)
[[ $user != root ]] || user=mysql
install -d -o "$user" "$folder" "$folder"/{0,1,2}
processes=()
stop() {
  for process in "${processes[@]}"; do
    if kill -KILL "$process" 2>/dev/null; then wait "$process" 2>/dev/null || true; fi
  done
  rm -rf "$folder"
}
trap stop EXIT
give_up() {
  tail -n 40 "$folder"/*.log >&2
  exit 1
}

# One for the balancer. Then each node has one for clients, one for its peers, and two for catching up.
read -ra ports < <(node scripts/galera/free-ports.mjs 13)
peers=127.0.0.1:${ports[2]},127.0.0.1:${ports[6]},127.0.0.1:${ports[10]}
small=(--innodb-log-file-size=16M --innodb-buffer-pool-size=64M --innodb-flush-log-at-trx-commit=0)

# Tests read their own writes and compare generated keys, whichever node they reach: hence the last two options.
# Without the binary log, MariaDB 10.11 can send a broken write set after ROLLBACK TO: see docs/scaling.md.
start_node() {
  local name=$1 at=$((1 + 4 * $1))
  shift
  local provider="gmcast.listen_addr=tcp://127.0.0.1:${ports[at + 1]};ist.recv_addr=127.0.0.1:${ports[at + 2]}"
  # On a busy machine a node that is merely slow must not be taken for lost.
  provider+=";gcache.size=32M;evs.suspect_timeout=PT30S;evs.inactive_timeout=PT60S;gmcast.peer_timeout=PT30S"
  mariadbd --no-defaults --user="$user" --datadir="$folder/$name" --socket="$folder/$name.socket" "${small[@]}" \
    --bind-address=127.0.0.1 --port="${ports[at]}" --log-bin=log --log-slave-updates --binlog-format=ROW \
    --innodb-autoinc-lock-mode=2 \
    --wsrep-on=ON --wsrep-provider="${GALERA_PROVIDER:-/usr/lib/galera/libgalera_smm.so}" \
    --wsrep-provider-options="$provider" --wsrep-cluster-address="gcomm://$peers" \
    --wsrep-node-name="node$name" --wsrep-node-address="127.0.0.1:${ports[at + 1]}" \
    --wsrep-sst-receive-address="127.0.0.1:${ports[at + 3]}" \
    --wsrep-sync-wait=15 --wsrep-auto-increment-control=OFF "$@" >>"$folder/$name.log" 2>&1 &
  processes+=($!)
  local deadline=$((SECONDS + 120))
  until [[ $(ask "$name" "SHOW STATUS LIKE 'wsrep_local_state_comment'" 2>/dev/null) == *Synced ]]; do
    if ((SECONDS > deadline)) || ! kill -0 $! 2>/dev/null; then give_up; fi
    sleep 0.5
  done
}
ask() {
  mariadb --no-defaults --user=root --socket="$folder/$1.socket" --skip-column-names --execute="$2"
}

mariadb-install-db --no-defaults --user="$user" --datadir="$folder/0" "${small[@]}" \
  --auth-root-authentication-method=normal >"$folder/install.log" 2>&1 || give_up
start_node 0 --wsrep-new-cluster
for name in 1 2; do start_node $name; done
[[ $(ask 0 "SHOW STATUS LIKE 'wsrep_cluster_size'") == *3 ]] || give_up

node scripts/galera/balancer.mjs "${ports[0]}" "${ports[1]}" "${ports[5]}" "${ports[9]}" &
processes+=($!)
until (: <"/dev/tcp/127.0.0.1/${ports[0]}") 2>/dev/null; do
  kill -0 $! || give_up
  sleep 0.2
done

export TEST_DATABASES=mariadb TEST_MARIADB_URL=mysql://root@127.0.0.1:${ports[0]}/mysql
export TEST_GALERA_PORTS=${ports[1]},${ports[5]},${ports[9]}
if [[ ${1:-} == --serve ]]; then
  echo "export TEST_MARIADB_URL=$TEST_MARIADB_URL TEST_GALERA_PORTS=$TEST_GALERA_PORTS"
  wait
  exit
fi

(($# > 0)) || set -- test/dialects/galera test/capture/write-paths test/capture/concurrency/{races,savepoints}
status=0
npx jest --runInBand "$@" --selectProjects typeorm-1 || status=$?
for name in 0 1 2; do
  echo "Node $name:" $(ask $name "SHOW STATUS WHERE Variable_name IN
    ('wsrep_local_commits', 'wsrep_local_cert_failures', 'wsrep_local_bf_aborts')")
done
exit $status
