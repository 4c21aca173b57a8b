// mmap: what it refuses, and that a refusal changes nothing.
#include "../support/files.h"
#include "../support/process.h"

CASE(einval)
{
    int fd = new_file(PAGE);
    CHECK_FAILS(raw_mmap(NULL, 0, PROT_READ, PRIVATE_ANON, -1, 0), EINVAL);
    CHECK_FAILS(raw_mmap(NULL, PAGE, PROT_READ, MAP_ANONYMOUS, -1, 0), EINVAL);
    CHECK_FAILS(raw_mmap(NULL, PAGE, PROT_READ, 0, fd, 0), EINVAL);
    CHECK_FAILS(raw_mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 1), EINVAL);
    CHECK_FAILS(raw_mmap(NULL, PAGE, PROT_READ, PRIVATE_ANON, -1, 1), EINVAL);
    CHECK_FAILS(mmap(free_range(PAGE) + 1, PAGE, 0, PRIVATE_ANON | MAP_FIXED, -1, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_GROWSDOWN, fd, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_HUGETLB, fd, 0), EINVAL);
    CHECK_FAILS(raw_mmap(NULL, PAGE, PROT_READ, ~0U, fd, 0), EINVAL);
}

CASE(ebadf)
{
    int fd = new_file(PAGE);
    close(fd);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0), EBADF);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, -1, 0), EBADF);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, OK(open(file_name(), O_PATH)), 0), EBADF);
}

CASE(eacces)
{
    new_file(PAGE);
    int read_only = OK(open(file_name(), O_RDONLY));
    int write_only = OK(open(file_name(), O_WRONLY));
    CHECK_FAILS(mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, read_only, 0), EACCES);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, write_only, 0), EACCES);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE, write_only, 0), EACCES);
}

CASE(enodev)
{
    int ends[2];
    OK(pipe(ends));
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, ends[0], 0), ENODEV);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, OK(open("/tmp", O_RDONLY)), 0), ENODEV);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, OK(open("/dev/null", O_RDWR)), 0), ENODEV);
}

CASE(eoverflow)
{
    int fd = new_file(PAGE);
    CHECK_FAILS(mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, fd, INT64_MAX & -PAGE), EOVERFLOW);
    CHECK_FAILS(raw_mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, fd, -PAGE), EOVERFLOW);
    CHECK_FAILS(raw_mmap(NULL, 2 * PAGE, PROT_READ, 0, fd, -PAGE), EOVERFLOW);
}

CASE(eperm_for_page_zero)
{
    drop_root();
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, PRIVATE_ANON | MAP_FIXED, -1, 0), EPERM);
}

CASE(a_refused_map_fixed_keeps_the_old_mapping)
{
    char *memory = map_private(PAGE);
    poke(memory, 'x');
    new_file(PAGE);
    int read_only = OK(open(file_name(), O_RDONLY));
    CHECK_FAILS(mmap(memory, PAGE, READ_WRITE, MAP_SHARED | MAP_FIXED, read_only, 0), EACCES);
    CHECK_FAILS(mmap(memory, PAGE, READ_WRITE, MAP_SHARED | MAP_FIXED, -1, 0), EBADF);
    CHECK_EQ(peek(memory), 'x');
}
