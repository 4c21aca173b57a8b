// Resource limits: setting them, inheriting them, and what each refuses.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"

CASE(a_user_can_lower_a_hard_limit_but_not_raise_it)
{
    drop_root();
    OK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){50, 60}));
    CHECK_FAILS(setrlimit(RLIMIT_NOFILE, &(struct rlimit){50, 61}), EPERM);
    CHECK_FAILS(setrlimit(RLIMIT_NOFILE, &(struct rlimit){55, 50}), EINVAL);
    CHECK_FAILS(setrlimit(99, &(struct rlimit){0, 0}), EINVAL);
    IN_CHILD {
        struct rlimit limit;
        OK(getrlimit(RLIMIT_NOFILE, &limit));
        CHECK_EQ(limit.rlim_cur, 50);
        CHECK_EQ(limit.rlim_max, 60);
    }
}

CASE(address_space)
{
    set_limit(RLIMIT_AS, status_bytes("VmSize") + MIB);
    CHECK_FAILS(mmap(NULL, 2 * MIB, PROT_NONE, PRIVATE_ANON, -1, 0), ENOMEM);
    char *memory = OK(mmap(NULL, 768 * KIB, PROT_NONE, PRIVATE_ANON, -1, 0));
    map_at(memory, 768 * KIB, PROT_READ, PRIVATE_ANON);
    CHECK_FAILS(mremap(memory, 768 * KIB, 2 * MIB, MREMAP_MAYMOVE), ENOMEM);
    char *end = raw_brk(0);
    CHECK_EQ(raw_brk(end + MIB), end);
}

CASE(data_counts_only_private_writable_memory)
{
    set_limit(RLIMIT_DATA, status_bytes("VmData") + MIB);
    CHECK_FAILS(mmap(NULL, 2 * MIB, READ_WRITE, PRIVATE_ANON, -1, 0), ENOMEM);
    map_shared(2 * MIB);
    char *readable = OK(mmap(NULL, 2 * MIB, PROT_READ, PRIVATE_ANON, -1, 0));
    CHECK_FAILS(mprotect(readable, 2 * MIB, READ_WRITE), ENOMEM);
    char *end = raw_brk(0);
    CHECK_EQ(raw_brk(end + 2 * MIB), end);
}

CASE(file_size)
{
    int fd = new_object(0);
    IN_CHILD_KILLED_BY(SIGXFSZ) {
        set_limit(RLIMIT_FSIZE, MIB);
        ftruncate(fd, MIB + 1);
    }
    set_limit(RLIMIT_FSIZE, MIB);
    signal(SIGXFSZ, SIG_IGN);
    CHECK_FAILS(ftruncate(fd, MIB + 1), EFBIG);
    CHECK_EQ(pwrite(fd, "xy", 2, MIB - 1), 1);
    CHECK_FAILS(pwrite(fd, "x", 1, MIB), EFBIG);
}

CASE(descriptors)
{
    set_limit(RLIMIT_NOFILE, 20);
    CHECK_EQ(dup2(2, 19), 19);
    CHECK_FAILS(dup2(2, 20), EBADF);
    CHECK_FAILS(fcntl(2, F_DUPFD, 19), EMFILE);
}

CASE(processes)
{
    drop_root();
    set_limit(RLIMIT_NPROC, 1);
    CHECK_FAILS(fork(), EAGAIN);
}
