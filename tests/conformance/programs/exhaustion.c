// Uses up each resource. The calls must fail with errors, and work again once some is given back.
// pagelab: --mem 48M
#include "../../../images/conformance/support/physical.h"
#include "../../../images/conformance/support/process.h"
#include "../../../images/conformance/support/segments.h"
#include "../../../images/conformance/support/threads.h"

static void check_exhausted(int error)
{
    CONTEXT("%s", strerror(error));
    CHECK(error == ENOMEM || error == EAGAIN || error == ENOSPC || error == EMFILE ||
          error == ENFILE || error == ENOLCK);
}

// Repeats `take` in a child until it fails. A child that needs a page when there is none is killed.
static void exhaust(long (*take)(long round))
{
    pid_t child = OK(fork());
    if (child == 0) {
        OK(setpgid(0, 0));
        write_number("/proc/self/oom_score_adj", 1000);
        for (long round = 0; take(round) != -1; round++)
            continue;
        check_exhausted(errno);
        _exit(0);
    }
    int status = wait_for(child);
    kill(-child, SIGKILL);
    WAIT_UNTIL(kill(-child, 0) == -1);
    CHECK(status == 0 || status == SIGKILL);
}

#define EXHAUSTS(name, call)                                                                       \
    static long take_##name(long round)                                                            \
    {                                                                                              \
        (void)round;                                                                               \
        return (long)(call);                                                                       \
    }                                                                                              \
    CASE(name)                                                                                     \
    {                                                                                              \
        exhaust(take_##name);                                                                      \
        give_back_what_persists();                                                                 \
        IN_CHILD stamp(map_private(8 * MIB), 8 * MIB, 1);                                          \
    }

static const char *numbered(long round)
{
    static char path[256];
    snprintf(path, sizeof path, "/tmp/%0200ld", round);
    return path;
}

static void give_back_what_persists(void)
{
    for (long round = 0; remove(numbered(round)) == 0; round++)
        continue;
    struct shm_info usage;
    struct shmid_ds status;
    for (int index = OK(shmctl(0, SHM_INFO, (struct shmid_ds *)&usage)); index >= 0; index--)
        shmctl(shmctl(index, SHM_STAT, &status), IPC_RMID, NULL);
}

// Every process forks until it cannot, and the first outlives the rest.
static long fork_bomb(void)
{
    pid_t child = fork();
    if (child == 0) {
        while (fork() != -1)
            continue;
        pause();
    }
    return child;
}

static long start_sleeping_thread(void)
{
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 16 * KIB);
    pthread_t thread;
    errno = pthread_create(&thread, &small, (void *(*)(void *))(void (*)(void))pause, NULL);
    return errno ? -1 : 0;
}

static long fill_a_pipe(void)
{
    static char bytes[64 * KIB];
    int ends[2];
    return pipe2(ends, O_NONBLOCK) == -1 ? -1 : write(ends[1], bytes, sizeof bytes);
}

static long queue_a_signal(void)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    return sigqueue(getpid(), SIGRTMIN, (union sigval){0});
}

static long grow_a_file(long round)
{
    static char bytes[64 * KIB];
    static int fd;
    if (round == 0)
        fd = OK(open(numbered(0), O_RDWR | O_CREAT, 0600));
    return write(fd, bytes, sizeof bytes);
}

// Each page is a gigabyte from the last, so it needs two tables of its own.
static long touch_a_far_page(long round)
{
    char *page = mmap((char *)TIB + round * GIB, PAGE, READ_WRITE, PRIVATE_ANON | MAP_FIXED, -1, 0);
    if (page != MAP_FAILED)
        peek(page);
    return (long)page;
}

static long lock_a_megabyte(void)
{
    char *memory = mmap(NULL, MIB, READ_WRITE, PRIVATE_ANON, -1, 0);
    return memory == MAP_FAILED ? -1 : mlock(memory, MIB);
}

static long bind_an_object(void)
{
    int fd = memfd_create("special", 0);
    return fd == -1 ? -1 : shm_ctl(fd, SHMCTL_ANON | SHMCTL_PHYS, 0, 17 * PAGE);
}

EXHAUSTS(processes, fork_bomb())
EXHAUSTS(threads, start_sleeping_thread())
EXHAUSTS(mappings, mmap(NULL, PAGE, PROT_READ, SHARED_ANON, -1, 0))
EXHAUSTS(descriptors, open("/dev/null", O_RDONLY))
EXHAUSTS(segments, shmget(IPC_PRIVATE, PAGE, 0600))
EXHAUSTS(names, mkdir(numbered(round), 0700))
EXHAUSTS(pipes, fill_a_pipe())
EXHAUSTS(signals, queue_a_signal())
EXHAUSTS(file_space, grow_a_file(round))
EXHAUSTS(page_tables, touch_a_far_page(round))
EXHAUSTS(locked_memory, lock_a_megabyte())
EXHAUSTS(contiguous_memory, bind_an_object())

CASE(memory)
{
    IN_CHILD_KILLED_BY(SIGKILL) {
        for (;;)
            stamp(map_private(MIB), MIB, 1);
    }
    stamp(map_private(8 * MIB), 8 * MIB, 1);
}
