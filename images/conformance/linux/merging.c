// Mappings split when a part changes, and merge when neighbours become alike.
#include "../support/files.h"
#include "../support/proc.h"

CASE(anonymous_neighbours_merge)
{
    char *range = free_range(3 * PAGE);
    poke(map_at(range, PAGE, READ_WRITE, PRIVATE_ANON), 'x');
    map_at(range + 2 * PAGE, PAGE, READ_WRITE, PRIVATE_ANON);
    map_at(range + PAGE, PAGE, READ_WRITE, PRIVATE_ANON);
    CHECK_EQ(mapping_size(range), 3 * PAGE);
}

CASE(mprotect_splits_and_merges)
{
    char *memory = map_private(3 * PAGE);
    stamp(memory, 3 * PAGE, 1);
    OK(mprotect(memory + PAGE, PAGE, PROT_READ));
    CHECK_EQ(mapping_size(memory), PAGE);
    CHECK_EQ(mapping_size(memory + PAGE), PAGE);
    OK(mprotect(memory + PAGE, PAGE, READ_WRITE));
    CHECK_EQ(mapping_size(memory), 3 * PAGE);
}

CASE(mlock_splits_and_munlock_merges)
{
    char *memory = map_private(3 * PAGE);
    OK(mlock(memory + PAGE, PAGE));
    CHECK_EQ(mapping_size(memory), PAGE);
    OK(munlock(memory + PAGE, PAGE));
    CHECK_EQ(mapping_size(memory), 3 * PAGE);
}

CASE(file_mappings_merge_only_in_file_order)
{
    int fd = new_file(4 * PAGE);
    char *range = free_range(3 * PAGE);
    const int pages[] = {0, 1, 3};
    for (size_t i = 0; i < COUNT(pages); i++)
        OK(mmap(range + i * PAGE, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, fd, pages[i] * PAGE));
    CHECK_EQ(mapping_size(range), 2 * PAGE);
    CHECK_EQ(peek(range + 2 * PAGE), 'd');
}

CASE(shared_and_private_never_merge)
{
    int fd = new_file(2 * PAGE);
    char *range = map_file(fd, 2 * PAGE, MAP_SHARED);
    OK(mmap(range + PAGE, PAGE, READ_WRITE, MAP_PRIVATE | MAP_FIXED, fd, PAGE));
    CHECK_EQ(mapping_size(range), PAGE);
}
