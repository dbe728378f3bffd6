# shellcheck shell=bash disable=SC2154
# Makes the initramfs, puts `in-vm` on PATH, then runs "$@" on the machine. Follows view_root.sh.

initramfs=$view/run/initramfs
mkdir -p "$initramfs"/{dev,modules,view}
printf %s "$1" >"$initramfs/init"
printf %s "$2" >"$view/run/bin/in-vm"
chmod +x "$initramfs/init" "$view/run/bin/in-vm"
shift 2

kernel=$(ls "$root/usr/lib/modules")
cp "$root/boot/vmlinuz-$kernel" "$view/run/vmlinuz"
cp "$root/usr/bin/busybox" "$initramfs"

# Numbered in the order of loading, and unpacked here, where it is faster.
number=10
in-root /usr/sbin/modprobe --set-version "$kernel" --show-depends --all 9p 9pnet_virtio vgem vivid |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r module; do
        "$initramfs/busybox" xzcat "$root$module" >"$initramfs/modules/$number.ko"
        number=$((number + 1))
    done
(cd "$initramfs" && find . | ./busybox cpio -o -H newc 2>/dev/null) >"$view/run/initramfs.cpio"

# Not `exec`: as the namespace's first process, this shell reaps orphans.
"$@"
exit
