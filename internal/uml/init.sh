#!/bin/sh
# The first process of the guest. Its root is the host's, read-only, and the
# directory of this script is shared for writing. It starts few programs, since
# each takes a good part of a second.
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run
shared=${0%/*}
mount() { "$shared/mount" -n -i "$@"; }
trap 'echo o >/proc/sysrq-trigger; sleep 10' EXIT
set -e

mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /run
mount -t hostfs -o "$shared" hostfs "$shared"

# Left to load ciphers on demand, the kernel would run modprobe sixty times,
# mostly in vain, while a phone waits for its SAs.
echo >/proc/sys/kernel/modprobe
modprobe -d "$shared" -a ipv6 xfrm_user esp4 esp6 tun sctp veth bridge \
	hmac sha512_generic drbg \
	authenc cbc ctr des_generic echainiv gcm ghash-generic seqiv
ip link set lo up

set +e
(. "$shared/test.sh") >"$shared/output" 2>&1
echo $? >"$shared/status"
