/* A Linux program whose own names are also names on Solaris or QNX. */
#define PRIVATE static

#include <stdlib.h>
#include <sys/mman.h>

enum operation { LOCK, UNLOCK, EOK };

struct counts {
    int SHARED;
};

PRIVATE long meminfo(const char *key)
{
    return atol(key);
}

int main(void)
{
    enum { SHARED = 1 };
    struct counts counts = {SHARED};

    return counts.SHARED + (int)meminfo("0") + UNLOCK;
}
