// What the benchmark's programs share.
#ifndef BENCH_H
#define BENCH_H

#include <err.h>
#include <stddef.h>
#include <sys/mman.h>
#include <time.h>

#define PAGE 4096UL
#define MIB (1UL << 20)

// Ends the program if a call failed: a benchmark of failing calls would look fast.
#define MUST(condition) ((condition) ? (void)0 : err(1, "%s", #condition))

static inline double now_ns(void)
{
    struct timespec now;

    MUST(clock_gettime(CLOCK_MONOTONIC, &now) == 0);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

static inline char *map_anonymous(size_t len, int prot)
{
    char *memory = mmap(NULL, len, prot, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    MUST(memory != MAP_FAILED);
    return memory;
}

#endif
