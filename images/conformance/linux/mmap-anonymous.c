// mmap of anonymous memory, private and shared.
#include "../support/files.h"
#include "../support/process.h"

CASE(memory_starts_as_zeroes_and_covers_whole_pages)
{
    char *memory = map_private(PAGE + 1);
    CHECK_FILLED(memory, 2 * PAGE, 0);
    CHECK_CAN(WRITE, memory + 2 * PAGE - 1);
    CHECK_UNMAPPED(memory + 2 * PAGE);
    CHECK_UNMAPPED(memory - 1);
}

CASE(recycled_memory_is_zero_too)
{
    for (int round = 0; round < 4; round++) {
        char *memory = map_private(16 * PAGE);
        for (size_t page = 0; page < 16; page++)
            write_to(memory + page * PAGE);
        CHECK_FILLED(memory, 16 * PAGE, 0);
        memset(memory, 0xff, 16 * PAGE);
        OK(munmap(memory, 16 * PAGE));
    }
}

CASE(pages_arrive_on_demand)
{
    char *memory = map_private(16 * PAGE);
    CHECK_EQ(resident_pages(memory, 16 * PAGE), 0);
    poke(memory + 5 * PAGE, 1);
    CHECK_EQ(resident_pages(memory, 16 * PAGE), 1);
    CHECK_EQ(resident_pages(memory + 5 * PAGE, PAGE), 1);
}

CASE(a_write_after_a_read_changes_only_that_page)
{
    char *memory = map_private(2 * PAGE);
    CHECK_FILLED(memory, 2 * PAGE, 0);
    poke(memory, 'x');
    CHECK_EQ(peek(memory), 'x');
    CHECK_EQ(peek(memory + PAGE), 0);
}

CASE(the_kernel_can_be_first_to_touch_a_page)
{
    char *memory = map_private(3 * PAGE);
    peek(memory + PAGE);
    CHECK_EQ(pread(new_file(2 * PAGE), memory + 1, 2 * PAGE, 0), 2 * PAGE);
    CHECK_FILLED(memory + 1, PAGE, 'a');
    CHECK_FILLED(memory + 1 + PAGE, PAGE, 'b');
    CHECK_EQ(peek(map_private(PAGE) + 1), 0);
}

CASE(shared_memory_is_shared_with_children_even_if_untouched)
{
    char *memory = map_shared(2 * PAGE);
    poke(memory, 'x');
    IN_CHILD stamp(memory, 2 * PAGE, 7);
    CHECK_STAMPED(memory, 2 * PAGE, 7);
}

CASE(two_shared_mappings_are_distinct)
{
    char *range = free_range(2 * PAGE);
    poke(map_at(range, PAGE, READ_WRITE, SHARED_ANON), 'x');
    CHECK_EQ(peek(map_at(range + PAGE, PAGE, READ_WRITE, SHARED_ANON)), 0);
}

CASE(the_descriptor_is_ignored)
{
    CHECK_EQ(peek(OK(mmap(NULL, PAGE, PROT_READ, PRIVATE_ANON, new_file(PAGE), 0))), 0);
    OK(mmap(NULL, PAGE, PROT_READ, PRIVATE_ANON, 999, 0));
}

CASE(dev_zero_maps_as_anonymous_memory)
{
    int zero = OK(open("/dev/zero", O_RDWR));
    char *private = map_file(zero, PAGE, MAP_PRIVATE);
    char *shared = map_file(zero, PAGE, MAP_SHARED);
    IN_CHILD {
        poke(private, 'x');
        poke(shared, 'x');
    }
    CHECK_EQ(peek(private), 0);
    CHECK_EQ(peek(shared), 'x');
    CHECK_EQ(peek(map_file(zero, PAGE, MAP_SHARED)), 0);
}

CASE(a_large_mapping_keeps_every_page_apart)
{
    char *memory = map_private(12 * MIB);
    stamp(memory, 12 * MIB, 1);
    CHECK_STAMPED(memory, 12 * MIB, 1);
}
