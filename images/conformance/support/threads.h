// Starting and joining threads, and the futex call.
#pragma once

#include "../check.h"
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

// musl has no <linux/futex.h>.
enum {
    FUTEX_WAIT = 0,
    FUTEX_WAKE = 1,
    FUTEX_CMP_REQUEUE = 4,
    FUTEX_WAKE_OP = 5,
    FUTEX_WAIT_BITSET = 9,
    FUTEX_WAKE_BITSET = 10,
    FUTEX_PRIVATE_FLAG = 128,
};

static inline long futex(void *word, int operation, int value, const void *timeout, void *second,
                         int third)
{
    return syscall(SYS_futex, word, operation, value, timeout, second, third);
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, run, argument), 0);
    return thread;
}

static inline void *join_thread(pthread_t thread)
{
    void *result;
    CHECK_EQ(pthread_join(thread, &result), 0);
    return result;
}

// Lets others run until the condition holds, however long that takes.
#define WAIT_UNTIL(condition)                                                                      \
    while (!(condition))                                                                           \
    usleep(100)
