// Gives each kind of sabotage its chance: frees pages, writes them to swap, and moves them.
#include <err.h>
#include <string.h>
#include <sys/mman.h>

#define MIB (1L << 20)
#define START ((char *)0x10000000)

int main(void)
{
    int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED;
    if (mmap(START, 2 * MIB, PROT_READ | PROT_WRITE, flags, -1, 0) != START)
        err(1, "mmap");
    memset(START, 1, 2 * MIB);
    if (madvise(START, 4096, MADV_PAGEOUT) || madvise(START, 2 * MIB, 25 /* MADV_COLLAPSE */))
        err(1, "madvise");
    flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    if (mmap(START, 4096, PROT_READ | PROT_WRITE, flags, -1, 0) != START)
        err(1, "mmap");
    *(volatile char *)START = 1;
    return munmap(START, 4096);
}
