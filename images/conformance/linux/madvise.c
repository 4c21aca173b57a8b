// madvise: advice that discards, advice that changes fork, and advice that changes nothing.
#include "../support/files.h"
#include "../support/process.h"

#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
#define MADV_POPULATE_WRITE 23
#endif

CASE(hints_keep_the_contents)
{
    const int hints[] = {MADV_NORMAL,   MADV_RANDOM, MADV_SEQUENTIAL, MADV_WILLNEED,
                         MADV_DONTDUMP, MADV_DODUMP, MADV_COLD,       MADV_PAGEOUT};
    char *memory = map_private(4 * PAGE);
    stamp(memory, 4 * PAGE, 1);
    for (size_t i = 0; i < COUNT(hints); i++) {
        CONTEXT("advice %d", hints[i]);
        OK(madvise(memory + PAGE, 2 * PAGE, hints[i]));
        CHECK_STAMPED(memory, 4 * PAGE, 1);
    }
}

CASE(dontneed_zeroes_private_memory)
{
    char *memory = map_private(3 * PAGE);
    memset(memory, 'x', 3 * PAGE);
    OK(madvise(memory + PAGE, 1, MADV_DONTNEED));
    CHECK_EQ(resident_pages(memory, 3 * PAGE), 2);
    CHECK_FILLED(memory + PAGE, PAGE, 0);
    CHECK_FILLED(memory + 2 * PAGE, PAGE, 'x');
}

CASE(dontneed_reverts_private_copies_and_keeps_shared_data)
{
    char *private = map_file(new_file(PAGE), PAGE, MAP_PRIVATE);
    char *shared = map_shared(PAGE);
    poke(private, 'x');
    poke(shared, 'x');
    OK(madvise(private, PAGE, MADV_DONTNEED));
    OK(madvise(shared, PAGE, MADV_DONTNEED));
    CHECK_EQ(peek(private), 'a');
    CHECK_EQ(peek(shared), 'x');
}

CASE(free_keeps_what_is_written_afterwards)
{
    char *memory = map_private(PAGE);
    poke(memory, 'x');
    OK(madvise(memory, PAGE, MADV_FREE));
    poke(memory, 'y');
    OK(madvise(memory, PAGE, MADV_PAGEOUT));
    CHECK_EQ(peek(memory), 'y');
    CHECK_FAILS(madvise(map_shared(PAGE), PAGE, MADV_FREE), EINVAL);
}

CASE(remove_punches_a_hole)
{
    int fd = new_object(2 * PAGE);
    char *memory = map_file(fd, 2 * PAGE, MAP_SHARED);
    memset(memory, 'x', 2 * PAGE);
    OK(madvise(memory, PAGE, MADV_REMOVE));
    CHECK_EQ(peek(memory), 0);
    CHECK_EQ(byte_at(fd, PAGE - 1), 0);
    CHECK_EQ(byte_at(fd, PAGE), 'x');
    CHECK_FAILS(madvise(map_private(PAGE), PAGE, MADV_REMOVE), EINVAL);
    CHECK_FAILS(madvise(map_file(fd, PAGE, MAP_PRIVATE), PAGE, MADV_REMOVE), EACCES);
}

CASE(dontfork_leaves_a_hole_in_the_child)
{
    char *memory = map_private(2 * PAGE);
    memset(memory, 'x', 2 * PAGE);
    OK(madvise(memory, 2 * PAGE, MADV_DONTFORK));
    OK(madvise(memory + PAGE, PAGE, MADV_DOFORK));
    IN_CHILD {
        CHECK_UNMAPPED(memory);
        CHECK_EQ(peek(memory + PAGE), 'x');
    }
}

CASE(wipeonfork_gives_every_descendant_zeroes)
{
    char *memory = map_private(2 * PAGE);
    memset(memory, 'x', 2 * PAGE);
    OK(madvise(memory, 2 * PAGE, MADV_WIPEONFORK));
    OK(madvise(memory + PAGE, PAGE, MADV_KEEPONFORK));
    IN_CHILD {
        CHECK_EQ(peek(memory), 0);
        CHECK_EQ(peek(memory + PAGE), 'x');
        poke(memory, 'y');
        IN_CHILD CHECK_EQ(peek(memory), 0);
    }
    CHECK_EQ(peek(memory), 'x');
    CHECK_FAILS(madvise(map_shared(PAGE), PAGE, MADV_WIPEONFORK), EINVAL);
}

CASE(populate_faults_pages_in_or_says_why_not)
{
    char *memory = map_private(4 * PAGE);
    OK(madvise(memory, 2 * PAGE, MADV_POPULATE_WRITE));
    OK(madvise(memory + 2 * PAGE, PAGE, MADV_POPULATE_READ));
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 3);
    OK(mprotect(memory, PAGE, PROT_READ));
    CHECK_FAILS(madvise(memory, PAGE, MADV_POPULATE_WRITE), EINVAL);
    CHECK_FAILS(madvise(map_file(new_file(0), PAGE, MAP_SHARED), PAGE, MADV_POPULATE_READ), EFAULT);
}

CASE(locked_pages_cannot_be_discarded)
{
    char *memory = map_private(PAGE);
    poke(memory, 'x');
    OK(mlock(memory, PAGE));
    CHECK_FAILS(madvise(memory, PAGE, MADV_DONTNEED), EINVAL);
    CHECK_FAILS(madvise(memory, PAGE, MADV_PAGEOUT), EINVAL);
    CHECK_EQ(peek(memory), 'x');
}

CASE(a_hole_is_enomem_but_the_rest_is_advised)
{
    char *memory = map_private(3 * PAGE);
    memset(memory, 'x', 3 * PAGE);
    OK(munmap(memory + PAGE, PAGE));
    CHECK_FAILS(madvise(memory, 3 * PAGE, MADV_DONTNEED), ENOMEM);
    CHECK_EQ(peek(memory), 0);
    CHECK_EQ(peek(memory + 2 * PAGE), 0);
}

CASE(einval)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(madvise(memory + 1, 1, MADV_NORMAL), EINVAL);
    CHECK_FAILS(madvise(memory, PAGE, 999), EINVAL);
    CHECK_FAILS(madvise(memory, 0, 999), EINVAL);
    OK(madvise(memory + PAGE, 0, MADV_NORMAL));
}
