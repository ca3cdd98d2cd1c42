#!/usr/bin/env bash
# Runs the tests on a temporary MySQL server from conda-forge. Needs micromamba. Arguments go to Jest.
set -euo pipefail
cd "$(dirname "$0")/.."

folder=$(mktemp -d)
server=
stop() {
  if [[ -n $server ]] && kill -KILL "$server" 2>/dev/null; then wait "$server" 2>/dev/null || true; fi
  rm -rf "$folder"
}
trap stop EXIT

micromamba create --yes --quiet --prefix "$folder/mysql" --channel conda-forge "mysql-server=${MYSQL_VERSION:-8.4}"
port=$(node -r ts-node/register/transpile-only \
  -e 'require("./test/support/temporary-postgres").freePort().then((port) => console.log(String(port)))')
mysqld=("$folder/mysql/bin/mysqld" --no-defaults --user="$(id -un)" --datadir="$folder/data" --log-error="$folder/mysql.err")
give_up() {
  cat "$folder/mysql.err" >&2
  exit 1
}

"${mysqld[@]}" --initialize-insecure || give_up
"${mysqld[@]}" --bind-address=127.0.0.1 --port="$port" --socket="$folder/socket" --mysqlx=OFF \
  --innodb-flush-log-at-trx-commit=2 --sync-binlog=0 &
server=$!
deadline=$((SECONDS + 120))
until grep -q "mysqld: ready for connections" "$folder/mysql.err"; do
  if ((SECONDS > deadline)) || ! kill -0 $server 2>/dev/null; then give_up; fi
  sleep 0.5
done

TEST_MARIADB_URL=mysql://root@127.0.0.1:$port/mysql TEST_DATABASES=mariadb npm run test:all -- "$@"
