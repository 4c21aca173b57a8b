// Threads: what they share, what is their own, and how they end.
#include "../support/memory.h"
#include "../support/process.h"
#include "../support/threads.h"

static __thread int own = 5;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long total;

static void *count(void *unused)
{
    CHECK_EQ(own, 5);
    CHECK_NE(gettid(), getpid());
    for (own = 0; own < 200; own++) {
        pthread_mutex_lock(&mutex);
        long before = total;
        if (own % 50 == 0)
            sched_yield();
        total = before + 1;
        pthread_mutex_unlock(&mutex);
    }
    return unused;
}

CASE(threads_share_memory_and_keep_their_own_variables)
{
    pthread_t threads[8];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(count, &threads[i]);
    for (size_t i = 0; i < COUNT(threads); i++)
        CHECK_EQ(join_thread(threads[i]), &threads[i]);
    CHECK_EQ(total, COUNT(threads) * 200);
    CHECK_EQ(own, 5);
}

static void *map_and_open(void *unused)
{
    (void)unused;
    int *fd = (int *)map_private(PAGE);
    *fd = OK(open("/dev/null", O_RDONLY));
    return fd;
}

CASE(mappings_and_descriptors_outlive_the_thread_that_made_them)
{
    OK(close(*(int *)join_thread(start_thread(map_and_open, NULL))));
}

static void *add_to_every_page(void *memory)
{
    for (size_t offset = 0; offset < MIB; offset += PAGE)
        atomic_fetch_add((atomic_int *)((char *)memory + offset), 1);
    return NULL;
}

CASE(threads_that_fault_on_one_page_get_one_page)
{
    char *memory = map_private(MIB);
    CHECK_FILLED(memory, MIB / 2, 0);
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(add_to_every_page, memory);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
    for (size_t offset = 0; offset < MIB; offset += PAGE)
        CHECK_EQ(peek(memory + offset), COUNT(threads));
}

static void note_signal(int signal)
{
    own = signal;
}

static void *await_signal(void *unused)
{
    sigset_t nothing;
    sigemptyset(&nothing);
    sigsuspend(&nothing);
    CHECK_EQ(own, SIGUSR1);
    CHECK_UNMAPPED(unused);
    return NULL;
}

CASE(a_signal_goes_to_a_thread_that_does_not_block_it)
{
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR1);
    OK(sigprocmask(SIG_BLOCK, &blocked, NULL));
    signal(SIGUSR1, note_signal);
    pthread_t thread = start_thread(await_signal, NULL);
    OK(kill(getpid(), SIGUSR1));
    join_thread(thread);
    thread = start_thread(await_signal, NULL);
    CHECK_EQ(pthread_kill(thread, SIGUSR1), 0);
    join_thread(thread);
    CHECK_EQ(own, 5);
}

static void *spin(void *unused)
{
    for (;;)
        peek(&total);
    return unused;
}

static void *crash(void *unused)
{
    return (void *)(long)peek(unused);
}

CASE(exit_or_a_crash_ends_every_thread)
{
    IN_CHILD start_thread(spin, NULL);
    IN_CHILD_KILLED_BY(SIGSEGV) {
        start_thread(crash, NULL);
        spin(NULL);
    }
}

static atomic_int first_is_running = 1;

static void *outlive(void *unused)
{
    (void)unused;
    WAIT_UNTIL(first_is_running == 0);
    _exit(7);
}

CASE(the_process_outlives_its_first_thread)
{
    pid_t child = OK(fork());
    if (child == 0) {
        start_thread(outlive, NULL);
        syscall(SYS_set_tid_address, &first_is_running);
        syscall(SYS_exit, 0);
    }
    CHECK_EQ(wait_for(child), 7 << 8);
}

AFTER_EXEC(find_one_thread)
{
    CHECK_EQ(getpid(), atoi(case_argument));
    CHECK_EQ(gettid(), getpid());
}

static void *exec_from_thread(void *unused)
{
    exec_case("find_one_thread", getpid());
    return unused;
}

CASE(exec_from_a_thread_takes_over_the_process)
{
    start_thread(exec_from_thread, NULL);
    spin(NULL);
}

CASE(clone_and_clone3_check_their_arguments)
{
    CHECK_FAILS(syscall(SYS_clone, CLONE_THREAD | CLONE_VM, 0, 0, 0, 0), EINVAL);
    CHECK_FAILS(syscall(SYS_clone, CLONE_SIGHAND, 0, 0, 0, 0), EINVAL);

    pid_t reported = 0;
    // flags, pidfd, child_tid, parent_tid, exit_signal, stack, stack_size and tls.
    uint64_t arguments[8] = {CLONE_PARENT_SETTID, 0, 0, (uintptr_t)&reported, SIGCHLD};
    pid_t child = syscall(SYS_clone3, arguments, sizeof arguments);
    if (child == 0)
        _exit(7);
    skip_unless(child != -1 || errno != ENOSYS, "clone3");
    CHECK_EQ(reported, child);
    CHECK_EQ(wait_for(child), 7 << 8);
    CHECK_FAILS(syscall(SYS_clone3, arguments, 8), EINVAL);
}
