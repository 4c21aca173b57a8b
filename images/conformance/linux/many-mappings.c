// A process can have max_map_count mappings, and no more.
#include "../support/proc.h"
#include "../support/process.h"

#define LIMIT_PATH "/proc/sys/vm/max_map_count"

// Neighbours differ, so they cannot merge.
static void *map_slot(char *range, size_t slot)
{
    int prot = slot % 2 ? PROT_READ : READ_WRITE;
    return mmap(range + slot * PAGE, PAGE, prot, PRIVATE_ANON | MAP_FIXED, -1, 0);
}

static void fill_to_the_limit(size_t limit)
{
    char *splittable = map_private(3 * PAGE);
    char *range = free_range((limit + 2) * PAGE);
    size_t count = 0;
    while (count < limit + 2 && map_slot(range, count) != MAP_FAILED)
        count++;
    CHECK_FAILS(map_slot(range, count), ENOMEM);
    CHECK_LE(count, limit);
    CHECK_GE(count, limit - 64);
    CHECK_FAILS(mprotect(splittable + PAGE, PAGE, PROT_READ), ENOMEM);
    CHECK_FAILS(munmap(splittable + PAGE, PAGE), ENOMEM);
    CHECK_CAN(WRITE, splittable + PAGE);
    CHECK_CAN(WRITE, range + (count - 1) / 2 * 2 * PAGE);

    OK(munmap(range, count * PAGE));
    OK(munmap(splittable + PAGE, PAGE));
}

CASE(the_limit_is_reached)
{
    size_t limit = read_number(LIMIT_PATH);
    skip_unless(limit == 65530 || in_pagelab(), "the default max_map_count");
    fill_to_the_limit(65530);
}

CASE(the_limit_can_be_lowered)
{
    skip_unless(in_pagelab(), "a machine of its own");
    size_t before = read_number(LIMIT_PATH);
    write_number(LIMIT_PATH, 200);
    fill_to_the_limit(200);
    write_number(LIMIT_PATH, before);
}
