// SHMCTL_ISADMA and SHMCTL_NOX64K, and their kin for mmap: where the memory lies.
#include "../support/physical.h"
#include "../support/process.h"

// Odd sizes, kept alive together, so that a careless allocator would straddle a boundary.
static const size_t sizes[] = {5 * PAGE, 7 * PAGE,  9 * PAGE, 13 * PAGE, PAGE,
                               16 * PAGE, 11 * PAGE, 17 * PAGE, 40 * PAGE, 3 * PAGE};

static void check_buffer(char *memory, size_t size, uint64_t limit)
{
    CONTEXT("%zu pages", size / PAGE);
    uint64_t first = physical_address(memory);
    CHECK_CONTIGUOUS(memory, size);
    CHECK_FILLED(memory, size, 0);
    CHECK_LE(first + size, limit);
    if (size <= DMA_PAGE)
        CHECK_EQ(first / DMA_PAGE, (first + size - 1) / DMA_PAGE);
    else
        CHECK_EQ(first % DMA_PAGE, 0);
}

static void check_objects(int flags, uint64_t limit)
{
    for (size_t i = 0; i < COUNT(sizes); i++)
        check_buffer(map_special(new_special(flags, 0, sizes[i]), sizes[i]), sizes[i], limit);
}

static void check_mappings(int flags, uint64_t limit)
{
    for (size_t i = 0; i < COUNT(sizes); i++)
        check_buffer(OK(mmap(NULL, sizes[i], READ_WRITE, flags, NOFD, 0)), sizes[i], limit);
}

CASE(isadma_is_low_contiguous_and_within_64k)
{
    check_objects(SHMCTL_ANON | SHMCTL_ISADMA, ISA_LIMIT);
    check_objects(SHMCTL_ANON | SHMCTL_PHYS | SHMCTL_ISADMA, ISA_LIMIT);
}

CASE(nox64k_is_contiguous_and_within_64k)
{
    check_objects(SHMCTL_ANON | SHMCTL_NOX64K, TIB);
    check_objects(SHMCTL_ANON | SHMCTL_PHYS | SHMCTL_NOX64K, TIB);
}

CASE(neither_needs_an_ability)
{
    drop_root();
    check_objects(SHMCTL_ANON | SHMCTL_ISADMA, ISA_LIMIT);
    check_objects(SHMCTL_ANON | SHMCTL_NOX64K, TIB);
}

CASE(mmap_has_the_same_placement)
{
    check_mappings(MAP_ANON | MAP_PHYS | MAP_NOX64K, TIB);
    check_mappings(MAP_SHARED | MAP_ANON | MAP_PHYS | MAP_NOX64K | MAP_BELOW16M, ISA_LIMIT);
}

CASE(ordinary_memory_spares_the_isa_zone)
{
    CHECK_GE(physical_address(map_special(new_special(SHMCTL_ANON, 0, PAGE), PAGE)), ISA_LIMIT);
    char *memory = map_private(PAGE);
    poke(memory, 1);
    CHECK_GE(physical_address(memory), ISA_LIMIT);
}

CASE(the_zone_runs_out_and_is_given_back)
{
    int fd = new_special(SHMCTL_ANON | SHMCTL_ISADMA, 0, 12 * MIB);
    int second = new_object(0);
    CHECK_FAILS(shm_ctl(second, SHMCTL_ANON | SHMCTL_ISADMA, 0, 4 * MIB), ENOMEM);
    close(fd);
    OK(shm_ctl(second, SHMCTL_ANON | SHMCTL_ISADMA, 0, 4 * MIB));
}
