// Has more page-table entries than a report holds, and a gigabyte to read.
#include <pagelab.h>
#include <sys/mman.h>

#define START ((volatile char *)0x100000000)
#define SIZE (1500L << 20)

int main(void)
{
    mmap((void *)START, SIZE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_POPULATE, -1, 0);
    pagelab_checkpoint("vast");
    return START[0];
}
