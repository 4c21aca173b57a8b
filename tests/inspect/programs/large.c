// Promotes a range to a 2 MiB page, and splits it again.
#include "place.h"

int main(void)
{
    char *range = place(0x10000000, 2 * MIB, READ_WRITE, -1);
    strcpy(range + MIB, "kept");
    pagelab_checkpoint("small");

    struct memcntl_mha advice = {.mha_cmd = MHA_MAPSIZE_VA, .mha_pagesize = 2 * MIB};
    MUST(memcntl(range, 2 * MIB, MC_HAT_ADVISE, (caddr_t)&advice, 0, 0));
    range[0] = 1;
    pagelab_checkpoint("large");

    MUST(mprotect(range, PAGE, PROT_READ));
    pagelab_checkpoint("split");
    return 0;
}
