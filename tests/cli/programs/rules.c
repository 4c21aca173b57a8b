// Says whose mmap it has: AIX's MAP_FIXED does not replace a mapping.
#include <stdio.h>
#include <sys/mman.h>

int main(void)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS;
    void *first = mmap(NULL, 4096, PROT_READ, flags, -1, 0);
    void *second = mmap(first, 4096, PROT_READ, flags | MAP_FIXED, -1, 0);

    puts(second == first ? "replaces" : "refuses");
    return 0;
}
