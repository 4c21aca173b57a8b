// Calls and constants that glibc has, and that musl 1.2 lacks.
#pragma once

#include "../check.h"
#include <sys/uio.h>

#ifndef __GLIBC__
#define close_range(first, last, flags) syscall(436, first, last, flags)
#define preadv2 preadv2_call
#define pwritev2 pwritev2_call

static inline long preadv2_call(int fd, const struct iovec *parts, long count, off_t at, int flags)
{
    return syscall(SYS_preadv2, fd, parts, count, at, 0L, flags);
}

static inline long pwritev2_call(int fd, const struct iovec *parts, long count, off_t at, int flags)
{
    return syscall(SYS_pwritev2, fd, parts, count, at, 0L, flags);
}
#endif

#ifndef CLOSE_RANGE_CLOEXEC
#define CLOSE_RANGE_CLOEXEC 4
#endif
#ifndef RWF_APPEND
#define RWF_APPEND 0x10
#endif
#ifndef RENAME_NOREPLACE
#define RENAME_NOREPLACE 1
#define RENAME_EXCHANGE 2
#endif
