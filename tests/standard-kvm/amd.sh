# shellcheck shell=bash
# The AMD lane: QEMU emulates a CPU with nested paging. The emulated host sees this one's files,
# read-only. Needs Debian's packages qemu-system-x86, busybox and cpio.

tools=(qemu-system-x86_64)
modules=(kvm-amd virtio_pci 9pnet_virtio 9p)

boot() {
    pack_initrd "$work/initrd.cpio"
    # QEMU emulates `rep stosb` byte by byte, so Linux must not prefer it. A second CPU is no faster.
    timeout --foreground "${QEMU_TIMEOUT:-900}" qemu-system-x86_64 \
        -accel tcg -cpu max,-erms,-fsrm -smp 1 -m 2G -nodefaults -display none -no-reboot \
        -serial stdio -kernel "$kernel" -initrd "$work/initrd.cpio" \
        -append 'console=ttyS0 loglevel=0 panic=-1 mitigations=off' \
        -virtfs local,path=/,mount_tag=root,security_model=none,readonly=on,multidevs=remap \
        -virtfs "local,path=$work/job,mount_tag=work,security_model=none" < /dev/null ||
        fail "QEMU failed or timed out"
}
