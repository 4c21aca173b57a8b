// Has enough page tables that the checker leaves them to KVM's dirty log, and then makes one page
// read-only behind the kernel's back, through the map of all memory. A full flush follows.
#include <err.h>
#include <pagelab.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#define DIRECT_MAP 0xffffc80000000000
#define ADDRESS_BITS 0x000ffffffffff000
#define START 0x40000000L
#define TABLES 200
#define SPAN (2L << 20)
#define WRITABLE 2

int main(void)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    volatile char *memory = mmap((void *)START, TABLES * SPAN, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (memory == MAP_FAILED)
        err(1, "mmap");
    for (long table = 0; table < TABLES; table++)
        memory[table * SPAN] = 1;

    // The host has paused this program, and left the address of its root in the first word.
    pagelab_checkpoint("root");
    volatile uint64_t *entry = (uint64_t *)memory;
    for (int shift = 39; shift >= 12; shift -= 9)
        entry = (uint64_t *)(DIRECT_MAP + (*entry & ADDRESS_BITS)) + ((START + SPAN) >> shift & 511);
    getpid();
    *entry &= ~WRITABLE;
    getpid();
    *entry |= WRITABLE;
    return munmap((void *)memory, TABLES * SPAN);
}
