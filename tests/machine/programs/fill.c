/* fill MIB: fills and verifies that much memory, while checking that a locked range stays resident. */
#include <stdint.h>
#include <sys/mman.h>

#include "check.h"

#define MIB (1UL << 20)
#define WORDS_PER_MIB (MIB / sizeof(uint64_t))
#define LOCKED_MIB 2

static uint64_t *map(size_t mibs)
{
    void *memory = mmap(NULL, mibs * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    check(memory != MAP_FAILED, "mmap");
    return memory;
}

static uint64_t pattern(const uint64_t *word)
{
    return (uintptr_t)word * 0x9e3779b97f4a7c15;
}

static void fill(uint64_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++)
        words[i] = pattern(&words[i]);
}

static void verify(const uint64_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++)
        check(words[i] == pattern(&words[i]), "a word changed");
}

static void check_resident(void *locked)
{
    unsigned char pages[LOCKED_MIB * MIB / 4096];

    check(mincore(locked, LOCKED_MIB * MIB, pages) == 0, "mincore");
    for (size_t i = 0; i < sizeof pages; i++)
        check(pages[i] & 1, "a locked page left memory");
}

int main(int argc, char **argv)
{
    check(argc == 2, "usage");
    size_t mibs = strtoul(argv[1], NULL, 10);
    uint64_t *locked = map(LOCKED_MIB);
    uint64_t *bulk = map(mibs);

    fill(locked, LOCKED_MIB * WORDS_PER_MIB);
    check(memcntl((caddr_t)locked, LOCKED_MIB * MIB, MC_LOCK, NULL, 0, 0) == 0, "MC_LOCK");
    for (size_t mib = 0; mib < mibs; mib++) {
        fill(bulk + mib * WORDS_PER_MIB, WORDS_PER_MIB);
        check_resident(locked);
    }
    for (size_t mib = 0; mib < mibs; mib++) {
        verify(bulk + mib * WORDS_PER_MIB, WORDS_PER_MIB);
        check_resident(locked);
    }
    verify(locked, LOCKED_MIB * WORDS_PER_MIB);
    return 0;
}
