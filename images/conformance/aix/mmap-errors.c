// The errors of AIX's mmap that do not depend on the mode.
// pagelab: --personality aix
#include "modes.h"

#define MAX_FILE_SIZE (16 * TIB)

CASE_IN_BOTH_MODES(eacces_for_the_descriptors_mode)
{
    new_file(PAGE);
    int read_only = OK(open(file_name(), O_RDONLY));
    int write_only = OK(open(file_name(), O_WRONLY));
    CHECK_FAILS(mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, read_only, 0), EACCES);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_WRITE, MAP_PRIVATE, write_only, 0), EACCES);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, write_only, 0), EACCES);
    CHECK_CAN(WRITE, map_file(read_only, PAGE, MAP_PRIVATE));
}

CASE_IN_BOTH_MODES(eacces_for_an_enforced_lock_of_another_process)
{
    int fd = new_file(PAGE);
    OK(fchmod(fd, S_ISGID | 0660));
    IN_CHILD map_file(fd, PAGE, MAP_SHARED);
    OK(fcntl(fd, F_SETLK, &(struct flock){.l_type = F_WRLCK}));
    map_file(fd, PAGE, MAP_SHARED);
    IN_CHILD CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0), EACCES);
    OK(fchmod(fd, S_ISGID | 0670));
    IN_CHILD map_file(fd, PAGE, MAP_SHARED);
}

CASE_IN_BOTH_MODES(ebadf)
{
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, 99, 0), EBADF);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, PRIVATE_ANON, new_file(PAGE), 0), EBADF);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, PRIVATE_ANON, -2, 0), EBADF);
}

CASE_IN_BOTH_MODES(einval)
{
    int fd = new_file(PAGE);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_PRIVATE, fd, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | 0x1000000, fd, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ | 0x40, MAP_SHARED, fd, 0), EINVAL);
    CHECK_FAILS(raw_mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 1), EINVAL);
    CHECK_FAILS(mmap(free_range(PAGE) + 1, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, fd, 0), EINVAL);
}

CASE_IN_BOTH_MODES(enodev_for_a_special_file)
{
    int ends[2];
    OK(pipe(ends));
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, OK(open("/dev/zero", O_RDWR)), 0), ENODEV);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, ends[0], 0), ENODEV);
}

CASE_IN_BOTH_MODES(enomem_without_address_space)
{
    CHECK_FAILS(mmap(NULL, 200 * TIB, PROT_NONE, PRIVATE_ANON, -1, 0), ENOMEM);
}

CASE_IN_BOTH_MODES(enxio_efbig_and_eoverflow_for_the_offset)
{
    int fd = new_file(PAGE);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, -(off_t)PAGE), ENXIO);
    OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, MAX_FILE_SIZE - PAGE));
    CHECK_FAILS(mmap(NULL, PAGE + 1, PROT_READ, MAP_SHARED, fd, MAX_FILE_SIZE - PAGE), EFBIG);
    CHECK_FAILS(mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, fd, INT64_MAX & -PAGE), EOVERFLOW);
}
