// A pointer that the kernel cannot use is EFAULT, in every kind of call.
#include "../support/files.h"
#include "../support/segments.h"
#include "../support/threads.h"
#include <sys/uio.h>
#include <time.h>

// Addresses that belong to no program: Linux's kernel, pagelab's, and the gap between the halves.
static const uintptr_t foreign[] = {
    1, 0x7ffffffff000, 0x800000000000, 0xffff888000000000, 0xffffc80001000000, 0xffffffff81000000,
    -1,
};

static void check_cannot_be_read(void *wild, int fd, int segment)
{
    CONTEXT("address %p", wild);
    CHECK_FAILS(syscall(SYS_pwrite64, fd, wild, 1, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_writev, fd, wild, 1), EFAULT);
    CHECK_FAILS(writev(fd, &(struct iovec){wild, 1}, 1), EFAULT);
    CHECK_FAILS(syscall(SYS_open, wild, O_RDONLY), EFAULT);
    CHECK_FAILS(syscall(SYS_unlink, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_memfd_create, wild, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_execve, wild, NULL, NULL), EFAULT);
    CHECK_FAILS(syscall(SYS_execve, "/proc/self/exe", wild, NULL), EFAULT);
    CHECK_FAILS(syscall(SYS_execve, "/proc/self/exe", (char *[]){wild, NULL}, NULL), EFAULT);
    CHECK_FAILS(syscall(SYS_nanosleep, wild, NULL), EFAULT);
    CHECK_FAILS(syscall(SYS_rt_sigaction, SIGUSR1, wild, NULL, 8), EFAULT);
    CHECK_FAILS(syscall(SYS_rt_sigprocmask, SIG_BLOCK, wild, NULL, 8), EFAULT);
    CHECK_FAILS(syscall(SYS_sigaltstack, wild, NULL), EFAULT);
    CHECK_FAILS(syscall(SYS_setrlimit, RLIMIT_CORE, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_poll, wild, 1, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_shmctl, segment, IPC_SET, wild), EFAULT);
    CHECK_FAILS(futex((void *)((uintptr_t)wild & -4), FUTEX_WAIT, 1, NULL, NULL, 0), EFAULT);
}

static void check_cannot_be_written(void *wild, int fd, int segment)
{
    CONTEXT("address %p", wild);
    CHECK_FAILS(syscall(SYS_pread64, fd, wild, 1, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_fstat, fd, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_pipe2, wild, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_getcwd, wild, PAGE), EFAULT);
    CHECK_FAILS(syscall(SYS_readlink, "/proc/self/exe", wild, PAGE), EFAULT);
    CHECK_FAILS(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_rt_sigaction, SIGUSR1, NULL, wild, 8), EFAULT);
    CHECK_FAILS(syscall(SYS_getrlimit, RLIMIT_CORE, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_getrusage, RUSAGE_SELF, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_getrandom, wild, 1, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_uname, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_sysinfo, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_mincore, page_of(&fd), PAGE, wild), EFAULT);
    CHECK_FAILS(syscall(SYS_shmctl, segment, IPC_STAT, wild), EFAULT);
}

CASE(unmapped_inaccessible_and_foreign_addresses)
{
    int fd = new_file(PAGE);
    int segment = new_segment(PAGE, 0600);
    char *hidden = map_private(PAGE);
    poke(hidden, 1);
    OK(mprotect(hidden, PAGE, PROT_NONE));
    for (size_t i = 0; i < COUNT(foreign) + 2; i++) {
        void *wild = i == 0 ? hidden : i == 1 ? hidden + PAGE : (void *)foreign[i - 2];
        check_cannot_be_read(wild, fd, segment);
        check_cannot_be_written(wild, fd, segment);
    }
}

CASE(read_only_memory_is_left_as_it_was)
{
    char *memory = map_private(PAGE);
    memset(memory, 'x', PAGE);
    OK(mprotect(memory, PAGE, PROT_READ));
    check_cannot_be_written(memory, new_file(PAGE), new_segment(PAGE, 0600));
    CHECK_FILLED(memory, PAGE, 'x');
}

CASE(a_structure_or_string_that_runs_off_its_mapping)
{
    char *end = map_private(PAGE) + PAGE;
    CHECK_FAILS(syscall(SYS_uname, end - 8), EFAULT);
    memset(end - 8, 'x', 8);
    CHECK_FAILS(open(end - 8, O_RDONLY), EFAULT);
    OK(open(strcpy(end - sizeof "/dev/null", "/dev/null"), O_RDONLY));
}

CASE(a_transfer_that_runs_off_its_mapping_is_short)
{
    int fd = new_object(4 * PAGE);
    char *memory = map_private(2 * PAGE);
    CHECK_EQ(pwrite(fd, memory, 3 * PAGE, 0), 2 * PAGE);
    CHECK_EQ(pread(fd, memory, 3 * PAGE, 0), 2 * PAGE);
}

CASE(a_failed_call_loses_nothing)
{
    int ends[2];
    OK(pipe(ends));
    CHECK_EQ(write(ends[1], "x", 1), 1);
    CHECK_FAILS(syscall(SYS_read, ends[0], 1, 1), EFAULT);
    char byte;
    CHECK_EQ(read(ends[0], &byte, 1), 1);
    CHECK_FAILS(syscall(SYS_pipe, 1), EFAULT);
    CHECK_EQ(dup(2), ends[1] + 1);
}

CASE(a_read_counts_what_it_copied_before_a_bad_page)
{
    const char *sources[] = {"/dev/urandom", "/dev/zero", "/proc/self/maps"};
    char *edge = map_private(2 * PAGE) + PAGE;
    OK(mprotect(edge, PAGE, PROT_NONE));
    CHECK_EQ(syscall(SYS_getrandom, edge - 64, 128, 0), 64);
    for (size_t i = 0; i < COUNT(sources); i++)
        CHECK_EQ(read(OK(open(sources[i], O_RDONLY)), edge - 64, 128), 64);
}
