// Futexes, between threads and between processes, and robust mutexes.
#include "../support/files.h"
#include "../support/process.h"
#include "../support/threads.h"

// Returns once `count` waiters sleep on `word`, having moved them to `parking`.
static void park_waiters(void *word, void *parking, int count)
{
    long parked = 0;
    WAIT_UNTIL((parked += OK(futex(word, FUTEX_CMP_REQUEUE, 0, (void *)99, parking, 0))) == count);
}

static void *sleep_on(void *word)
{
    OK(futex(word, FUTEX_WAIT_BITSET, 0, NULL, NULL, 0x1));
    return NULL;
}

CASE(wait_compares_times_out_and_checks_its_word)
{
    int word = 1;
    CHECK_FAILS(futex(&word, FUTEX_WAIT, 0, NULL, NULL, 0), EAGAIN);
    CHECK_FAILS(futex(&word, FUTEX_WAIT, 1, &(struct timespec){0, 1000}, NULL, 0), ETIMEDOUT);
    CHECK_FAILS(futex(&word, FUTEX_WAIT_BITSET, 1, &(struct timespec){0}, NULL, -1), ETIMEDOUT);
    CHECK_FAILS(futex(&word, FUTEX_WAIT_BITSET, 1, NULL, NULL, 0), EINVAL);
    CHECK_FAILS(futex((char *)&word + 1, FUTEX_WAIT, 1, NULL, NULL, 0), EINVAL);
    CHECK_FAILS(futex(&word, FUTEX_CMP_REQUEUE, 0, NULL, &word, 0), EAGAIN);
    CHECK_FAILS(futex(&word, 99, 0, NULL, NULL, 0), ENOSYS);
    CHECK_EQ(futex(&word, FUTEX_WAKE, 1, NULL, NULL, 0), 0);
}

CASE(wake_honours_the_count_and_the_bitset)
{
    int word = 0;
    int parking = 0;
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(sleep_on, &word);
    park_waiters(&word, &parking, 3);
    CHECK_EQ(futex(&word, FUTEX_WAKE, 9, NULL, NULL, 0), 0);
    CHECK_EQ(futex(&parking, FUTEX_WAKE_BITSET, 9, NULL, NULL, 0x2), 0);
    CHECK_EQ(futex(&parking, FUTEX_WAKE, 1, NULL, NULL, 0), 1);
    CHECK_EQ(futex(&parking, FUTEX_WAKE_BITSET, 9, NULL, NULL, 0x3), 2);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
}

CASE(wake_op_changes_the_second_word)
{
    const int add_5_and_wake_if_it_was_0 = 1 << 28 | 5 << 12;
    int word = 0;
    int second = 0;
    pthread_t thread = start_thread(sleep_on, &word);
    park_waiters(&word, &second, 1);
    CHECK_EQ(futex(&word, FUTEX_WAKE_OP, 1, (void *)1, &second, add_5_and_wake_if_it_was_0), 1);
    CHECK_EQ(second, 5);
    join_thread(thread);
}

CASE(a_shared_futex_is_known_by_its_object_and_not_its_address)
{
    int fd = new_object(2 * PAGE);
    char *here = map_file(fd, 2 * PAGE, MAP_SHARED) + PAGE;
    pid_t child = OK(fork());
    if (child == 0) {
        sleep_on(OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, PAGE)));
        _exit(0);
    }
    park_waiters(here, here + 4, 1);
    CHECK_EQ(futex(here + 4, FUTEX_WAKE | FUTEX_PRIVATE_FLAG, 1, NULL, NULL, 0), 0);
    CHECK_EQ(futex(here + 4, FUTEX_WAKE, 1, NULL, NULL, 0), 1);
    CHECK_EQ(wait_for(child), 0);
}

CASE(private_memory_keeps_its_waiters_across_fork)
{
    int *words = (int *)map_private(PAGE);
    pthread_t thread = start_thread(sleep_on, words);
    park_waiters(words, words + 1, 1);
    IN_CHILD CHECK_EQ(futex(words + 1, FUTEX_WAKE, 1, NULL, NULL, 0), 0);
    words[2] = 1;
    CHECK_EQ(futex(words + 1, FUTEX_WAKE, 1, NULL, NULL, 0), 1);
    join_thread(thread);
}

CASE(a_robust_mutex_reports_its_owners_death)
{
    pthread_mutex_t *mutex = (pthread_mutex_t *)map_shared(PAGE);
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    CHECK_EQ(pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED), 0);
    CHECK_EQ(pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST), 0);
    CHECK_EQ(pthread_mutex_init(mutex, &attributes), 0);

    struct peer owner = fork_peer();
    if (owner.pid == 0) {
        CHECK_EQ(pthread_mutex_lock(mutex), 0);
        tell(owner, 0);
        usleep(2000);
        raise(SIGKILL);
    }
    hear(owner);
    CHECK_EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
    CHECK_EQ(wait_for(owner.pid), SIGKILL);
}

CASE(a_shared_futex_needs_a_page_behind_it)
{
    int fd = OK(memfd_create("one-page", 0));
    OK(ftruncate(fd, PAGE));
    for (int sharing = MAP_SHARED; sharing <= MAP_PRIVATE; sharing++) {
        char *memory = map_file(fd, 2 * PAGE, sharing);
        CHECK_EQ(futex(memory, FUTEX_WAKE, 1, NULL, NULL, 0), 0);
        CHECK_FAILS(futex(memory + PAGE, FUTEX_WAKE, 1, NULL, NULL, 0), EFAULT);
        CHECK_FAILS(futex(memory, FUTEX_CMP_REQUEUE, 1, NULL, memory + PAGE, 0), EFAULT);
        CHECK_EQ(futex(memory + PAGE, FUTEX_WAKE | FUTEX_PRIVATE_FLAG, 1, NULL, NULL, 0), 0);
    }
}
