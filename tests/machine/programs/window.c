/* Answers three numbers that appear in the first page of a window with 100 times each in the second. */
#include <stdint.h>
#include <sys/mman.h>

#include "check.h"

int main(void)
{
    volatile uint32_t *words = mmap_device_memory(NULL, 8192, PROT_READ | PROT_WRITE, 0, 0xd0000000);

    check(words != MAP_FAILED, "mmap_device_memory");
    puts("mapped");
    fflush(stdout);
    for (uint32_t question = 1; question <= 3; question++) {
        while (words[0] != question)
            continue;
        words[1024] = 100 * question;
    }
    return 0;
}
