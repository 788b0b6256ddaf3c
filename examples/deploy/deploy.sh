#!/bin/sh
# deploy.sh RELEASE
# Starts the backend of RELEASE, points $SITE/current at it, moves h2o over, and stops the old backend.
# If a step fails, the old release has served throughout, and the link is put back.
set -eu

SITE=${SITE:-/srv/site}
release=$(cd "${1:?usage: deploy.sh RELEASE}" && pwd -P)

# Put your service manager's commands in these two, if it runs your backends.
start_backend() {
  rm -f "$1/backend.sock"
  (cd "$1" && exec setsid node backend.js </dev/null >>backend.log 2>&1 9>&-) &
  echo $! >"$1/backend.pid"
}
stop_backend() {
  kill "$(cat "$1/backend.pid")" 2>/dev/null || true
  rm -f "$1/backend.pid"
}

# A rename is atomic, and `ln -f` alone may not be.
point_at() {
  ln -sfn "$1" "$SITE/current.next"
  mv -T "$SITE/current.next" "$SITE/current"
}

exec 9>"$SITE/deploy.lock"
flock 9
previous=$(readlink -e "$SITE/current" || true)
if [ "$previous" = "$release" ]; then
  echo "$release is already current" >&2
  exit 1
fi

start_backend "$release"
tries=0
until [ -S "$release/backend.sock" ]; do
  tries=$((tries + 1))
  if [ $tries -gt 300 ] || ! kill -0 "$(cat "$release/backend.pid")" 2>/dev/null; then
    stop_backend "$release"
    echo "the backend did not start; see $release/backend.log" >&2
    exit 1
  fi
  sleep 0.1
done

point_at "$release"
if [ -z "$previous" ]; then
  echo "the first release is in place; now start h2o"
elif "$release/node_modules/.bin/h2o" hot-deploy -c "$SITE/current/h2o.conf" --health /healthz; then
  stop_backend "$previous"
else
  status=$?
  point_at "$previous"
  stop_backend "$release"
  exit $status
fi
