// brk: the heap grows and shrinks, and a refusal returns the old break.
#include "../support/proc.h"
#include "../support/process.h"

// Moves the break to a page boundary, clear of what malloc holds.
static char *fresh_break(void)
{
    char *start = align_up(raw_brk(0), PAGE) + PAGE;
    CHECK_EQ(raw_brk(start), start);
    return start;
}

CASE(the_break_is_exact_and_the_heap_is_whole_pages)
{
    char *start = fresh_break();
    CHECK_UNMAPPED(start);
    CHECK_EQ(raw_brk(start + 1), start + 1);
    CHECK_EQ(raw_brk(0), start + 1);
    CHECK_FILLED(start, PAGE, 0);
    CHECK_UNMAPPED(start + PAGE);
    CHECK_TEXT(mapping_of(start).name, "[heap]");
}

CASE(shrinking_discards_pages)
{
    char *start = fresh_break();
    CHECK_EQ(raw_brk(start + 2 * PAGE), start + 2 * PAGE);
    memset(start, 'x', 2 * PAGE);
    CHECK_EQ(raw_brk(start + 1), start + 1);
    CHECK_UNMAPPED(start + PAGE);
    CHECK_EQ(raw_brk(start + 2 * PAGE), start + 2 * PAGE);
    CHECK_FILLED(start, PAGE, 'x');
    CHECK_FILLED(start + PAGE, PAGE, 0);
}

CASE(the_heap_stops_at_a_mapping)
{
    char *start = fresh_break();
    poke(map_at(start + 4 * PAGE, PAGE, READ_WRITE, SHARED_ANON), 'x');
    CHECK_EQ(raw_brk(start + 8 * PAGE), start);
    CHECK_EQ(raw_brk(start + 2 * PAGE), start + 2 * PAGE);
    CHECK_EQ(peek(start + 4 * PAGE), 'x');
}

CASE(impossible_breaks_are_refused)
{
    char *start = fresh_break();
    CHECK_EQ(raw_brk(PAGE), start);
    CHECK_EQ(raw_brk(-1), start);
    CHECK_EQ(raw_brk(1UL << 62), start);
}

CASE(a_child_has_its_own_heap)
{
    char *start = fresh_break();
    IN_CHILD {
        CHECK_EQ(raw_brk(0), start);
        CHECK_EQ(raw_brk(start + PAGE), start + PAGE);
    }
    CHECK_EQ(raw_brk(0), start);
}
