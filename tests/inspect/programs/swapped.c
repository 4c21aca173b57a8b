// Numbers the pages of 40 MiB, which is more than a machine of 32 MiB keeps in memory.
#include "place.h"

#define PAGES (40 * MIB / PAGE)

int main(void)
{
    char *range = place(0x10000000, PAGES * PAGE, READ_WRITE, -1);
    for (uint64_t page = 0; page < PAGES; page++)
        *(uint64_t *)(range + page * PAGE) = page + 1;
    pagelab_checkpoint("full");
    return 0;
}
