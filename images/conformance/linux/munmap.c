// munmap: whole mappings, parts, and ranges that span several.
#include "../support/files.h"
#include "../support/process.h"

CASE(touched_pages_become_unreachable_at_once)
{
    // On both sides of the size at which a kernel gives up flushing page by page.
    const size_t sizes[] = {1, 2, 33, 34, 600};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        CONTEXT("%zu pages", sizes[i]);
        size_t len = sizes[i] * PAGE;
        char *memory = map_private(len);
        stamp(memory, len, 1);
        OK(munmap(memory, len));
        CHECK_UNMAPPED(memory + len - 1);
        CHECK_UNMAPPED(memory);
    }
}

CASE(the_head_the_middle_and_the_tail)
{
    char *memory = map_file(new_file(5 * PAGE), 5 * PAGE, MAP_PRIVATE);
    OK(munmap(memory + 2 * PAGE, PAGE));
    OK(munmap(memory, PAGE));
    OK(munmap(memory + 4 * PAGE, PAGE));
    CHECK_UNMAPPED(memory);
    CHECK_EQ(peek(memory + PAGE), 'b');
    CHECK_UNMAPPED(memory + 2 * PAGE);
    CHECK_EQ(peek(memory + 3 * PAGE), 'd');
    CHECK_UNMAPPED(memory + 4 * PAGE);
}

CASE(the_length_is_rounded_up)
{
    char *memory = map_private(3 * PAGE);
    stamp(memory, 3 * PAGE, 1);
    OK(munmap(memory, PAGE + 1));
    CHECK_UNMAPPED(memory + 2 * PAGE - 1);
    CHECK_CAN(WRITE, memory + 2 * PAGE);
}

CASE(a_range_may_span_mappings_and_holes)
{
    char *range = free_range(5 * PAGE);
    map_at(range, 2 * PAGE, READ_WRITE, PRIVATE_ANON);
    map_at(range + 3 * PAGE, 2 * PAGE, READ_WRITE, SHARED_ANON);
    OK(munmap(range + PAGE, 3 * PAGE));
    CHECK_CAN(WRITE, range);
    CHECK_UNMAPPED(range + PAGE);
    CHECK_UNMAPPED(range + 3 * PAGE);
    CHECK_CAN(WRITE, range + 4 * PAGE);
    OK(munmap(range + PAGE, 3 * PAGE));
}

CASE(other_processes_keep_their_mapping)
{
    char *memory = map_shared(PAGE);
    IN_CHILD {
        poke(memory, 'x');
        OK(munmap(memory, PAGE));
    }
    CHECK_EQ(peek(memory), 'x');
}

CASE(the_programs_own_data_can_be_unmapped)
{
    static char data[PAGE] __attribute__((aligned(PAGE))) = "data";
    OK(munmap(data, PAGE));
    CHECK_UNMAPPED(data);
}

CASE(einval)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(munmap(memory + 1, PAGE), EINVAL);
    CHECK_FAILS(munmap(memory, 0), EINVAL);
    CHECK_FAILS(munmap((void *)-MIB, PAGE), EINVAL);
    CHECK_CAN(WRITE, memory);
}
