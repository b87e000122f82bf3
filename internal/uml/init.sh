#!/bin/sh
# The first process of the guest. Its root is the host's, read-only, and the
# directory of this script is shared for writing.
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
shared=$(dirname "$0")
mount() { "$shared/mount" "$@"; }
trap 'echo o >/proc/sysrq-trigger; sleep 10' EXIT
set -e

mount -t proc proc /proc
mount -t sysfs sysfs /sys
mountpoint -q /dev || mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /run
mkdir -p /run/lib/modules /run/tmp /run/shared
mount -t hostfs -o "$shared" hostfs /run/shared

# The kernel loads ciphers on demand, from where Debian keeps this kernel's modules.
ln -s "/usr/lib/uml/modules/$(uname -r)" /run/lib/modules/
printf '#!/bin/sh\nexec %s -d /run "$@"\n' "$(command -v modprobe)" >/run/modprobe
chmod +x /run/modprobe
echo /run/modprobe >/proc/sys/kernel/modprobe
/run/modprobe -a ipv6 xfrm_user esp4 esp6 tun gcm sctp veth bridge
ip link set lo up

set +e
TMPDIR=/run/tmp sh /run/shared/test.sh >/run/shared/output 2>&1
echo $? >/run/shared/status
sync
