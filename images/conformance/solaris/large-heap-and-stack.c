// MC_HAT_ADVISE with MHA_MAPSIZE_BSSBRK and MHA_MAPSIZE_STACK, and without the memory for it.
// pagelab: --mem 48M
#include "memcntl.h"

// Grows the heap to cover one whole large page, and returns that page.
static char *grow_heap(void)
{
    char *start = align_up(raw_brk(0), LARGE_PAGE);
    CHECK_EQ(raw_brk(start + LARGE_PAGE), start + LARGE_PAGE);
    stamp(start, LARGE_PAGE, 1);
    return start;
}

CASE(the_heap_present_and_future)
{
    char *before = grow_heap();
    CHECK_EQ(page_size_at(before), PAGE);
    OK(prefer_size(NULL, 0, MHA_MAPSIZE_BSSBRK, LARGE_PAGE));
    char *after = grow_heap();
    CHECK_STAMPED(before, LARGE_PAGE, 1);
    CHECK_EQ(page_size_at(before), LARGE_PAGE);
    CHECK_EQ(page_size_at(after), LARGE_PAGE);

    // The break stays exact, while the heap's mapping moves in whole large pages.
    CHECK_EQ(raw_brk(after + MIB), after + MIB);
    CHECK_STAMPED(after, MIB, 1);
    CHECK_EQ(page_size_at(after), LARGE_PAGE);
    CHECK_UNMAPPED(after + LARGE_PAGE);

    OK(prefer_size(NULL, 0, MHA_MAPSIZE_BSSBRK, PAGE));
    CHECK_EQ(page_size_at(grow_heap()), PAGE);
}

// Goes down a page at a time, as calls do, and reports the page size 2 MiB above the bottom.
static size_t descend(size_t pages)
{
    volatile char frame[PAGE];
    frame[0] = (char)pages;
    size_t size = pages ? descend(pages - 1) : page_size_at((char *)frame + LARGE_PAGE);
    CHECK_EQ(frame[0], (char)pages);
    return size;
}

CASE(the_stack_as_it_grows)
{
    OK(prefer_size(NULL, 0, MHA_MAPSIZE_STACK, LARGE_PAGE));
    CHECK_EQ(descend(5 * MIB / PAGE), LARGE_PAGE);
}

CASE(the_stack_that_has_grown)
{
    CHECK_EQ(descend(5 * MIB / PAGE), PAGE);
    OK(prefer_size(NULL, 0, MHA_MAPSIZE_STACK, 0));
    CHECK_EQ(descend(5 * MIB / PAGE), LARGE_PAGE);
}

CASE(neither_takes_a_range)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(prefer_size(memory, 0, MHA_MAPSIZE_STACK, LARGE_PAGE), EINVAL);
    CHECK_FAILS(prefer_size(NULL, PAGE, MHA_MAPSIZE_STACK, LARGE_PAGE), EINVAL);
    CHECK_FAILS(prefer_size(memory, 0, MHA_MAPSIZE_BSSBRK, LARGE_PAGE), EINVAL);
    CHECK_FAILS(prefer_size(NULL, PAGE, MHA_MAPSIZE_BSSBRK, LARGE_PAGE), EINVAL);
    CHECK_FAILS(prefer_size(NULL, 0, MHA_MAPSIZE_BSSBRK, MIB), EINVAL);
}

CASE(eagain_when_no_large_page_can_be_had)
{
    char *memory = OK(mmap(NULL, LARGE_PAGE, READ_WRITE, PRIVATE_ANON, -1, 0));
    stamp(memory, 4 * PAGE, 1);
    // The clean pages of a dynamic program's libraries could be dropped to make room.
    OK(mlockall(MCL_CURRENT | MCL_ONFAULT));
    OK(munlock(memory, LARGE_PAGE));
    new_special(SHMCTL_ANON, 0, system_bytes("MemFree") - 768 * KIB);
    CHECK_FAILS(prefer_size(memory, LARGE_PAGE, MHA_MAPSIZE_VA, LARGE_PAGE), EAGAIN);
    CHECK_STAMPED(memory, 4 * PAGE, 1);
}
