#!/usr/bin/env bash
# Runs in new mount, network and process namespaces: a libvirt of its own, with no way out.
# Its disks go in the folder $1. It prints "ready", and ends when its standard input does.
set -euo pipefail
mount -t tmpfs none /run
mount -t sysfs none /sys
for folder in /etc/libvirt /var/lib/libvirt /var/log/libvirt /var/cache/libvirt; do
    mkdir -p "$1$folder"
    mount --bind "$1$folder" "$folder"
done
mkdir -p /var/lib/libvirt/images
cat >/etc/libvirt/qemu.conf <<'END'
user = "root"
group = "root"
security_driver = "none"
cgroup_controllers = []
namespaces = []
stdio_handler = "file"
END
ip link set lo up
libvirtd --daemon
until virsh --connect qemu:///system version >/dev/null; do sleep 0.2; done
echo ready
read -r || true
