#!/busybox sh
# shellcheck shell=dash
# Process 1 of the box. box.py supplies /shares and /command, and sets swap= and swap_mib= on the
# kernel's command line. With ssd=1 there, huge pages go to the swap disk whole.
set -e
/busybox mkdir -p /proc /sys /dev /tmp /run/lock /var/log/libvirt /root /applets
/busybox --install -s /applets
export PATH=/applets HOME=/root LANG=C.UTF-8
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount -t devtmpfs devtmpfs /dev
mkdir /dev/pts /dev/shm
mount -t devpts devpts /dev/pts
ln -s /proc/self/fd /dev/fd
ln -s /run /run/lock /var/
chmod 1777 /tmp
echo '+cpu +memory' >/sys/fs/cgroup/cgroup.subtree_control
for module in /modules/*; do
    insmod "$module"
done
rm -r /modules

while read -r tag options folder; do
    mkdir -p "$folder"
    mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$options" "$tag" "$folder"
done </shares
ln -s usr/bin usr/sbin usr/lib usr/lib64 /

case ${swap:-none} in
disk)
    device=/dev/vdb
    [ -z "${ssd:-}" ] || echo 0 >/sys/block/vdb/queue/rotational
    ;;
file)
    device=/swap/file
    /usr/sbin/mkfs.ext4 -q -m 0 -N 16 -O ^has_journal /dev/vdb
    mkdir /swap
    mount -t ext4 /dev/vdb /swap
    /usr/bin/fallocate -l "$((${swap_mib:?} * 9 / 10))M" "$device"
    ;;
zram) device=/dev/zram0 && echo "${swap_mib:?}M" >/sys/block/zram0/disksize ;;
none) device= ;;
esac
if [ -n "$device" ]; then
    mkswap "$device" >/dev/null
    swapon "$device"
fi

exec >/dev/hvc0 2>&1 </dev/null
stty -F /dev/hvc0 -opost
status=0
PATH=/usr/bin:/usr/sbin /usr/bin/sh /command || status=$?
echo "$status" >/exchange/status
poweroff -f
