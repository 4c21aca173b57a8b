// mmap: hints, MAP_FIXED, MAP_FIXED_NOREPLACE and MAP_32BIT.
#include "../support/files.h"

CASE(a_free_hint_is_taken)
{
    char *wanted = free_range(PAGE);
    CHECK_EQ(mmap(wanted, PAGE, PROT_READ, PRIVATE_ANON, -1, 0), wanted);
}

CASE(an_unaligned_hint_is_rounded_down)
{
    char *wanted = free_range(2 * PAGE);
    CHECK_EQ(mmap(wanted + 1, PAGE, PROT_READ, PRIVATE_ANON, -1, 0), wanted);
}

CASE(an_occupied_or_impossible_hint_is_passed_over)
{
    char *taken = map_private(PAGE);
    poke(taken, 'x');
    CHECK_NE(OK(mmap(taken, PAGE, PROT_READ, PRIVATE_ANON, -1, 0)), taken);
    CHECK_EQ(peek(taken), 'x');
    CHECK_CAN(READ, OK(mmap((void *)-MIB, PAGE, PROT_READ, PRIVATE_ANON, -1, 0)));
    CHECK_NE(OK(mmap((void *)1, PAGE, PROT_READ, PRIVATE_ANON, -1, 0)), NULL);
}

CASE(map_fixed_replaces_only_what_it_covers)
{
    char *memory = map_private(3 * PAGE);
    memset(memory, 'x', 3 * PAGE);
    OK(mmap(memory + PAGE, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, new_file(PAGE), 0));
    CHECK_FILLED(memory, PAGE, 'x');
    CHECK_FILLED(memory + PAGE, PAGE, 'a');
    CHECK_FILLED(memory + 2 * PAGE, PAGE, 'x');
    CHECK_DENIED(WRITE, memory + PAGE);
}

CASE(map_fixed_covers_several_mappings_and_holes)
{
    char *range = free_range(5 * PAGE);
    poke(map_at(range, PAGE, READ_WRITE, PRIVATE_ANON), 'x');
    poke(map_at(range + 2 * PAGE, PAGE, READ_WRITE, SHARED_ANON), 'x');
    map_at(range, 5 * PAGE, PROT_READ, PRIVATE_ANON);
    CHECK_FILLED(range, 5 * PAGE, 0);
}

CASE(one_object_mapped_twice_makes_a_ring)
{
    int fd = new_object(PAGE);
    char *ring = free_range(2 * PAGE);
    OK(mmap(ring, PAGE, READ_WRITE, MAP_SHARED | MAP_FIXED, fd, 0));
    OK(mmap(ring + PAGE, PAGE, READ_WRITE, MAP_SHARED | MAP_FIXED, fd, 0));
    strcpy(ring + PAGE - 2, "wrapped");
    CHECK_EQ(peek(ring), 'a');
}

CASE(map_fixed_noreplace_refuses_any_overlap)
{
    const int flags = PRIVATE_ANON | MAP_FIXED_NOREPLACE;
    char *range = free_range(3 * PAGE);
    CHECK_EQ(mmap(range + PAGE, PAGE, READ_WRITE, flags, -1, 0), range + PAGE);
    poke(range + PAGE, 'x');
    CHECK_FAILS(mmap(range, 3 * PAGE, READ_WRITE, flags, -1, 0), EEXIST);
    CHECK_FAILS(mmap(range, PAGE + 1, READ_WRITE, flags, -1, 0), EEXIST);
    CHECK_FAILS(mmap(range + PAGE, PAGE, READ_WRITE, flags | MAP_FIXED, -1, 0), EEXIST);
    int unmappable = OK(open("/dev/null", O_RDONLY));
    CHECK_FAILS(mmap(range, 3 * PAGE, READ_WRITE, MAP_SHARED | MAP_FIXED_NOREPLACE, unmappable, 0),
                EEXIST);
    CHECK_EQ(peek(range + PAGE), 'x');
    CHECK_EQ(mmap(range, PAGE, READ_WRITE, flags, -1, 0), range);
}

CASE(map_32bit_stays_in_the_first_two_gigabytes)
{
    char *memory = OK(mmap(NULL, MIB, READ_WRITE, PRIVATE_ANON | MAP_32BIT, -1, 0));
    CHECK_LE(memory + MIB, 2 * GIB);
    CHECK_CAN(WRITE, memory);
    CHECK_FAILS(mmap(NULL, 2 * GIB, PROT_NONE, PRIVATE_ANON | MAP_32BIT, -1, 0), ENOMEM);
}
