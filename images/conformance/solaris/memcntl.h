// Short forms of memcntl.
#pragma once

#include "../support/physical.h"
#include "../support/process.h"

static inline int lock(void *addr, size_t len, int attr)
{
    return memcntl(addr, len, MC_LOCK, NULL, attr, 0);
}

static inline int unlock(void *addr, size_t len, int attr)
{
    return memcntl(addr, len, MC_UNLOCK, NULL, attr, 0);
}

static inline int lock_space(long flags, int attr)
{
    return memcntl(NULL, 0, MC_LOCKAS, (caddr_t)flags, attr, 0);
}

static inline int unlock_space(int attr)
{
    return memcntl(NULL, 0, MC_UNLOCKAS, NULL, attr, 0);
}

static inline int sync_pages(void *addr, size_t len, long flags, int attr)
{
    return memcntl(addr, len, MC_SYNC, (caddr_t)flags, attr, 0);
}

static inline int advise(void *addr, size_t len, long advice, int attr)
{
    return memcntl(addr, len, MC_ADVISE, (caddr_t)advice, attr, 0);
}

static inline int prefer_size(void *addr, size_t len, uint_t command, size_t size)
{
    struct memcntl_mha advice = {.mha_cmd = command, .mha_pagesize = size};
    return memcntl(addr, len, MC_HAT_ADVISE, (caddr_t)&advice, 0, 0);
}

// Whether any process has locked the frame behind this address.
static inline bool frame_is_locked(void *addr)
{
    if (sync_pages(addr, PAGE, MS_INVALIDATE, 0) == 0)
        return false;
    CHECK_EQ(errno, EBUSY);
    return true;
}
