# shellcheck shell=bash
# The Intel lane: Bochs emulates a CPU with EPT and VPID. The emulated host has busybox, pagelab and
# the files that the command names, and cannot compile. Needs Debian's packages xorriso, busybox
# and cpio. Bochs 3.0 is unpacked from Debian 13 beside the kernel: Linux does not boot on 3.1.

tools=(xorriso script)
modules=(kvm-intel)
bochs=$kernel_dir-bochs

# With lists of its own, so that this host's apt is not changed.
fetch_bochs() {
    local apt=$work/apt mirror package
    mkdir -p "$apt"/{lists,archives}/partial "$bochs"
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    [ -n "$mirror" ] || fail "apt knows no Debian mirror; run apt-get update"
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" \
        > "$apt/sources.list"
    touch "$apt/status"
    local options=(
        -qq -o "Dir::Etc::SourceList=$apt/sources.list" -o "Dir::Etc::SourceParts=$apt/none"
        -o "Dir::State::Lists=$apt/lists" -o "Dir::State::Status=$apt/status" -o "Dir::Cache=$apt"
        -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)"
    )
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --download-only --no-install-recommends \
        bochs bochsbios bochs-term vgabios isolinux syslinux-common
    for package in "$apt"/archives/*.deb; do
        dpkg-deb --extract "$package" "$bochs"
    done
    touch "$bochs/complete"
}

make_image() {
    local word
    # The compiler's file is part of the cache's key.
    add_files "$pagelab" "$(PATH=/usr/local/bin:/usr/bin:/bin command -v cc)"
    rm "$work/initrd$pagelab"
    for word in "$@"; do
        [ ! -f "$word" ] || add_files "$(realpath --no-symlinks "$word")"
    done
    mkdir -p "$work/initrd$PWD" "$work/image"
    mv "$work/job" "$work/initrd/job"
    mkdir "$work/job"
    pack_initrd "$work/initrd.cpio"
    # The emulated BIOS reads about 2 MB a second.
    xz -3 --check=none < "$work/initrd.cpio" > "$work/image/initrd"
    cp "$kernel" "$work/image/linux"
    cp "$bochs"/usr/lib/{ISOLINUX/isolinux.bin,syslinux/modules/bios/ldlinux.c32} "$work/image/"
    # Bochs offers short fast strings (feature 580) without fast strings, which hangs Linux's memmove.
    echo 'default linux initrd=initrd console=ttyS0,115200 loglevel=0 panic=-1 mitigations=off' \
        'clearcpuid=580' > "$work/image/isolinux.cfg"
    xorriso -report_about SORRY -as mkisofs -o "$work/image.iso" \
        -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table "$work/image" 2> /dev/null
}

boot() {
    local libraries=$bochs/usr/lib/x86_64-linux-gnu command
    [ -e "$bochs/complete" ] || fetch_bochs
    make_image "$@"
    # `ips` is the model's TSC frequency, so that all the emulated clocks agree.
    cat > "$work/bochsrc" << END
config_interface: textconfig
display_library: term
cpu: model=tigerlake, count=1, ips=2419200000, reset_on_triple_fault=0, ignore_bad_msrs=1
memory: guest=1024, host=1024
clock: sync=none
romimage: file="$bochs/usr/share/bochs/BIOS-bochs-latest", options=fastboot
vgaromimage: file="$bochs/usr/share/vgabios/vgabios.bin"
ata0-master: type=cdrom, path="$work/image.iso", status=inserted
boot: cdrom
com1: enabled=1, mode=file, dev="$work/serial"
sound: driver=dummy
speaker: enabled=0
log: "$work/bochs.log"
info: action=ignore
error: action=ignore
panic: action=fatal
END
    command=(
        "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries"
        "$bochs/usr/bin/bochs-bin" -q -f "$work/bochsrc"
    )
    touch "$work/serial"
    # The display needs a terminal. Bochs takes the power going off for a failure.
    SHELL=$BASH TERM=vt100 LTDL_LIBRARY_PATH=$libraries/bochs/plugins \
        script --quiet --command "timeout -s KILL ${BOCHS_TIMEOUT:-1800} ${command[*]@Q}" /dev/null \
        < /dev/null > /dev/null &
    tail --lines +1 --follow --pid $! "$work/serial"
    tr -d '\r' < "$work/serial" | sed -n 's/^job status //p' > "$work/job/status"
    [ -s "$work/job/status" ] || tail "$work/bochs.log" >&2
}
