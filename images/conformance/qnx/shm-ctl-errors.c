// shm_ctl: its errors, and what may be done with a special object.
// pagelab: --mem 64M
#include "../support/physical.h"

CASE(ebadf_for_an_object_that_is_already_special)
{
    const int bases[] = {SHMCTL_ANON, SHMCTL_LAZY, SHMCTL_ANON | SHMCTL_PHYS, SHMCTL_PHYS};
    for (size_t i = 0; i < COUNT(bases); i++) {
        CONTEXT("flags %#x", bases[i]);
        int fd = new_special(bases[i], VGA_TEXT, PAGE);
        CHECK_FAILS(shm_ctl(fd, bases[i], VGA_TEXT, PAGE), EBADF);
        CHECK_FAILS(shm_ctl(OK(shm_open(object_name(), O_RDWR, 0)), SHMCTL_ANON, 0, MIB), EBADF);
        CHECK_EQ(stat_of(fd).st_size, PAGE);
    }
}

CASE(ebadf_for_anything_but_an_object_open_for_writing)
{
    CHECK_FAILS(shm_ctl(99, SHMCTL_ANON, 0, PAGE), EBADF);
    CHECK_FAILS(shm_ctl(new_file(0), SHMCTL_ANON, 0, PAGE), EBADF);
    new_object(0);
    CHECK_FAILS(shm_ctl(OK(shm_open(object_name(), O_RDONLY, 0)), SHMCTL_ANON, 0, PAGE), EBADF);
}

CASE(einval_for_size_zero)
{
    CHECK_FAILS(shm_ctl(new_object(0), SHMCTL_ANON, 0, 0), EINVAL);
}

CASE(einval_for_phys_without_whole_pages)
{
    int fd = new_object(0);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, VGA_TEXT + 1, PAGE), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, VGA_TEXT, PAGE + 1), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON | SHMCTL_PHYS, 0, 100), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON | SHMCTL_PHYS, 1, PAGE), EINVAL);
}

CASE(einval_for_an_address_with_nothing_behind_it)
{
    int fd = new_object(0);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, ROM_HOLE, PAGE), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, ROM_HOLE - PAGE, 2 * PAGE), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, 64 * MIB, PAGE), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, WINDOW, PAGE), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, -PAGE, 2 * PAGE), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, VGA_TEXT, -PAGE), EINVAL);
}

CASE(enomem)
{
    int fd = new_object(0);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON, 0, 128 * MIB), ENOMEM);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON | SHMCTL_PHYS, 0, 128 * MIB), ENOMEM);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON | SHMCTL_ISADMA, 0, 16 * MIB), ENOMEM);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON, 0, UINT64_MAX), ENOMEM);
    CHECK_GE(system_bytes("MemFree"), 32 * MIB);
}

CASE(eperm_for_the_kernels_memory)
{
    int fd = new_object(0);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, KERNEL_IMAGE, PAGE), EPERM);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, KERNEL_IMAGE - PAGE, 2 * PAGE), EPERM);
}

CASE(a_failed_call_leaves_the_object_as_it_was)
{
    int fd = new_object(2 * PAGE);
    char *memory = map_file(fd, 2 * PAGE, MAP_SHARED);
    stamp(memory, 2 * PAGE, 1);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON, 0, 128 * MIB), ENOMEM);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_PHYS, KERNEL_IMAGE, PAGE), EPERM);
    CHECK_EQ(stat_of(fd).st_size, 2 * PAGE);
    CHECK_STAMPED(memory, 2 * PAGE, 1);
    OK(ftruncate(fd, 0));
    OK(shm_ctl(fd, SHMCTL_ANON, 0, PAGE));
}

CASE(a_special_object_cannot_be_resized)
{
    int fd = new_special(SHMCTL_ANON, 0, 2 * PAGE);
    CHECK_FAILS(ftruncate(fd, PAGE), EINVAL);
    CHECK_FAILS(ftruncate(fd, 3 * PAGE), EINVAL);
    CHECK_EQ(pwrite(fd, "x", 1, 2 * PAGE), -1);
    CHECK_EQ(fallocate(fd, 0, 0, 3 * PAGE), -1);
    shm_open(object_name(), O_RDWR | O_TRUNC, 0);
    CHECK_EQ(stat_of(fd).st_size, 2 * PAGE);
}

CASE(mapping_past_the_end_is_enxio)
{
    int fd = new_special(SHMCTL_PHYS, VGA_TEXT, 2 * PAGE);
    CHECK_FAILS(mmap(NULL, 2 * PAGE + 1, PROT_READ, MAP_SHARED, fd, 0), ENXIO);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 2 * PAGE), ENXIO);
    fd = new_special(SHMCTL_ANON, 0, PAGE);
    CHECK_FAILS(mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, fd, 0), ENXIO);
}

CASE(shm_ctl_special_with_zero_is_shm_ctl)
{
    int fd = new_object(0);
    CHECK_FAILS(shm_ctl_special(fd, SHMCTL_PHYS, VGA_TEXT, PAGE, 1), EINVAL);
    OK(shm_ctl_special(fd, SHMCTL_PHYS, VGA_TEXT, PAGE, 0));
    CHECK_EQ(physical_address(map_special(fd, PAGE)), VGA_TEXT);
}

CASE(a_sealed_file_keeps_its_contents_and_size)
{
    const int seals[] = {F_SEAL_SHRINK, F_SEAL_GROW, F_SEAL_WRITE, F_SEAL_FUTURE_WRITE};
    for (size_t i = 0; i < COUNT(seals); i++) {
        int fd = OK(memfd_create("sealed", MFD_ALLOW_SEALING));
        put_byte(fd, 0, 'x');
        OK(fcntl(fd, F_ADD_SEALS, seals[i]));
        CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON, 0, PAGE), EPERM);
        CHECK_EQ(byte_at(fd, 0), 'x');
    }
}
