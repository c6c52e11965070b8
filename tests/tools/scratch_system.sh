#!/bin/sh
# Runs a command on a view of the machine in which /etc, /usr and /var/lib can be written, and only
# it sees what is written there. It has no network but loopback, and no sight of a running systemd.
# Usage, as root: unshare -mn scratch_system.sh EMPTY_FOLDER COMMAND...
set -eu

changes=$1
shift
mount -t tmpfs changes "$changes"
for folder in /etc /usr /var/lib /var/log /var/cache; do
    upper=$changes/upper$folder
    work=$changes/work$folder
    mkdir -p "$upper" "$work"
    mount -t overlay overlay -o "lowerdir=$folder,upperdir=$upper,workdir=$work" "$folder"
done
mount -t tmpfs -o mode=755 run /run
ip link set lo up
REEL_SCRATCH_SYSTEM=1 exec "$@"
