// shmat and shmdt: where a segment is attached, and what detaching accepts.
#include "../support/segments.h"

CASE(the_system_picks_a_page_aligned_address)
{
    char *memory = attach(new_segment(100, 0600));
    CHECK_EQ((uintptr_t)memory % PAGE, 0);
    CHECK_CAN(WRITE, memory + PAGE - 1);
}

CASE(an_aligned_address_is_used_as_given)
{
    char *wanted = free_range(PAGE);
    CHECK_EQ(shmat(new_segment(PAGE, 0600), wanted, 0), wanted);
}

CASE(an_unaligned_address_needs_shm_rnd)
{
    int id = new_segment(PAGE, 0600);
    char *wanted = free_range(PAGE);
    CHECK_EQ(SHMLBA, PAGE);
    CHECK_FAILS(shmat(id, wanted + 1, 0), EINVAL);
    CHECK_EQ(shmat(id, wanted + PAGE - 1, SHM_RND), wanted);
}

CASE(an_occupied_address_needs_shm_remap)
{
    int id = new_segment(2 * PAGE, 0600);
    char *range = free_range(2 * PAGE);
    poke(map_at(range + PAGE, PAGE, READ_WRITE, PRIVATE_ANON), 'x');
    CHECK_FAILS(shmat(id, range, 0), EINVAL);
    CHECK_EQ(peek(range + PAGE), 'x');
    CHECK_EQ(shmat(id, range, SHM_REMAP), range);
    CHECK_EQ(peek(range + PAGE), 0);
}

CASE(shm_remap_needs_an_address)
{
    int id = new_segment(PAGE, 0600);
    CHECK_FAILS(shmat(id, NULL, SHM_REMAP), EINVAL);
    CHECK_FAILS(shmat(id, (void *)1, SHM_RND | SHM_REMAP), EINVAL);
}

CASE(invalid_ids_and_addresses)
{
    int id = new_segment(2 * PAGE, 0600);
    CHECK_FAILS(shmat(-1, NULL, 0), EINVAL);
    CHECK_FAILS(shmat(INT32_MAX, NULL, 0), EINVAL);
    CHECK_FAILS(shmat(id, (void *)-PAGE, 0), EINVAL);
    CHECK_EQ(segment_status(id).shm_nattch, 0);
}

CASE(the_break_does_not_move)
{
    char *before = raw_brk(0);
    attach(new_segment(MIB, 0600));
    CHECK_EQ(raw_brk(0), before);
}

CASE(a_segment_may_sit_at_the_break)
{
    char *end = align_up(raw_brk(0), PAGE);
    CHECK_EQ(raw_brk(end), end);
    CHECK_EQ(shmat(new_segment(PAGE, 0600), end, 0), end);
}

CASE(a_process_may_attach_without_limit)
{
    int id = new_segment(PAGE, 0600);
    poke(attach(id), 'x');
    for (int i = 1; i < 5000; i++)
        attach(id);
    CHECK_EQ(peek(attach(id)), 'x');
    CHECK_EQ(segment_status(id).shm_nattch, 5001);
}

CASE(shmdt_unmaps_the_whole_segment)
{
    char *memory = attach(new_segment(2 * PAGE, 0600));
    stamp(memory, 2 * PAGE, 1);
    CHECK_EQ(shmdt(memory), 0);
    CHECK_UNMAPPED(memory);
    CHECK_UNMAPPED(memory + PAGE);
}

CASE(shmdt_takes_only_what_shmat_returned)
{
    char *memory = attach(new_segment(2 * PAGE, 0600));
    CHECK_FAILS(shmdt(memory + 1), EINVAL);
    CHECK_FAILS(shmdt(memory + PAGE), EINVAL);
    CHECK_FAILS(shmdt(map_shared(PAGE)), EINVAL);
    CHECK_FAILS(shmdt(NULL), EINVAL);
    OK(shmdt(memory));
    CHECK_FAILS(shmdt(memory), EINVAL);
}

CASE(shmdt_finds_the_pieces_of_a_split_attachment)
{
    int id = new_segment(4 * PAGE, 0600);
    char *memory = attach(id);
    OK(munmap(memory, PAGE));
    map_at(memory + 2 * PAGE, PAGE, READ_WRITE, PRIVATE_ANON);
    OK(shmdt(memory));
    CHECK_UNMAPPED(memory + PAGE);
    CHECK_CAN(WRITE, memory + 2 * PAGE);
    CHECK_UNMAPPED(memory + 3 * PAGE);
    CHECK_EQ(segment_status(id).shm_nattch, 0);
}
