// A driver drops root, and keeps the right to map one range of physical memory.
// pagelab: --window registers@0xd0000000:8K
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/procmgr.h>
#include <unistd.h>

#define NOBODY 65534
#define PAGE 4096
#define REGISTERS UINT64_C(0xd0000000)
#define VGA_TEXT UINT64_C(0xb8000)

static void try_to_map(const char *what, uint64_t physical)
{
    void *memory = mmap_device_memory(NULL, PAGE, PROT_READ | PROT_WRITE, 0, physical);
    printf("uid %d maps %s at %#" PRIx64 ": %s\n", getuid(), what, physical,
           memory == MAP_FAILED ? strerror(errno) : "ok");
    if (memory != MAP_FAILED)
        munmap_device_memory(memory, PAGE);
}

int main(void)
{
    try_to_map("the screen", VGA_TEXT);

    unsigned keep = PROCMGR_ADN_NONROOT | PROCMGR_AOP_ALLOW | PROCMGR_AOP_SUBRANGE |
                    PROCMGR_AOP_LOCK | PROCMGR_AID_MEM_PHYS;
    errno = procmgr_ability(0, keep, REGISTERS, REGISTERS + PAGE - 1, PROCMGR_AID_EOL);
    if (errno != EOK)
        err(1, "procmgr_ability");
    if (setuid(NOBODY) == -1)
        err(1, "setuid");

    try_to_map("its registers", REGISTERS);
    try_to_map("the next page", REGISTERS + PAGE);
    try_to_map("the screen", VGA_TEXT);
    return 0;
}
