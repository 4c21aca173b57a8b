/* faults write|overrun|call: faults in or just past a read-only page, or makes an unknown call. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "check.h"

__attribute__((noinline)) static void scribble(volatile char *place)
{
    *place = 1;
}

int main(int argc, char **argv)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    char *page = mmap((void *)0x10000000, 4096, PROT_READ, flags, -1, 0);

    check(argc == 2 && page != MAP_FAILED, "set-up");
    if (strcmp(argv[1], "write") == 0)
        scribble(page + 8);
    if (strcmp(argv[1], "overrun") == 0)
        scribble(page + 4096 + 8);
    for (int attempt = 0; attempt < 3; attempt++)
        check(syscall(SYS_lookup_dcookie, 0, 0, 0) == -1 && errno == ENOSYS, "lookup_dcookie");
    return 0;
}
