// System V segments that are removed when the case ends.
#pragma once

#include "memory.h"
#include <sys/ipc.h>
#include <sys/shm.h>

static int own_segments[16];
static size_t own_segment_count;
static pid_t segment_owner;

static inline void remove_segments(void)
{
    for (size_t i = 0; i < own_segment_count && getpid() == segment_owner; i++)
        shmctl(own_segments[i], IPC_RMID, NULL);
}

static inline int new_keyed_segment(key_t key, size_t size, int mode)
{
    if (own_segment_count == 0) {
        segment_owner = getpid();
        atexit(remove_segments);
    }
    CHECK(own_segment_count < COUNT(own_segments));
    int id = OK(shmget(key, size, IPC_CREAT | IPC_EXCL | mode));
    own_segments[own_segment_count++] = id;
    return id;
}

static inline int new_segment(size_t size, int mode)
{
    return new_keyed_segment(IPC_PRIVATE, size, mode);
}

// A key that no other running case has.
static inline key_t own_key(void)
{
    return 0x70000000 + getpid();
}

static inline char *attach(int id)
{
    return OK(shmat(id, NULL, 0));
}

static inline struct shmid_ds segment_status(int id)
{
    struct shmid_ds status;
    OK(shmctl(id, IPC_STAT, &status));
    return status;
}
