// MC_LOCK and MC_UNLOCK: how locks are counted, passed on and ended.
#include "memcntl.h"

CASE(locking_brings_in_every_page)
{
    char *memory = map_private(4 * PAGE);
    OK(lock(memory, 2 * PAGE + 1, 0));
    CHECK_EQ(present_pages(memory, 4 * PAGE), 3);
    CHECK_EQ(locked_bytes(), 3 * PAGE);
}

CASE(locks_do_not_nest_within_a_mapping)
{
    char *memory = map_shared(PAGE);
    OK(lock(memory, PAGE, 0));
    OK(lock(memory, PAGE, 0));
    CHECK(frame_is_locked(memory));
    OK(unlock(memory, PAGE, 0));
    CHECK(!frame_is_locked(memory));
    OK(unlock(memory, PAGE, 0));
}

CASE(locks_count_across_mappings)
{
    int fd = new_object(PAGE);
    char *first = map_file(fd, PAGE, MAP_SHARED);
    char *second = map_file(fd, PAGE, MAP_SHARED);
    OK(lock(first, PAGE, 0));
    OK(lock(second, PAGE, 0));
    OK(unlock(first, PAGE, 0));
    CHECK(frame_is_locked(first));
    OK(unlock(second, PAGE, 0));
    CHECK(!frame_is_locked(first));
}

CASE(another_processs_lock_holds_until_it_exits)
{
    char *memory = map_shared(PAGE);
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        OK(lock(memory, PAGE, 0));
        take_turns(peer);
        _exit(0);
    }
    hear(peer);
    OK(unlock(memory, PAGE, 0));
    CHECK(frame_is_locked(memory));
    tell(peer, 0);
    join(peer);
    CHECK(!frame_is_locked(memory));
}

CASE(unmapping_unlocks)
{
    int fd = new_object(PAGE);
    char *locked = map_file(fd, PAGE, MAP_SHARED);
    OK(lock(locked, PAGE, 0));
    OK(munmap(locked, PAGE));
    CHECK(!frame_is_locked(map_file(fd, PAGE, MAP_SHARED)));
}

CASE(truncation_unlocks)
{
    int fd = new_object(2 * PAGE);
    char *other = map_file(fd, 2 * PAGE, MAP_SHARED);
    OK(lock(map_file(fd, 2 * PAGE, MAP_SHARED), 2 * PAGE, 0));
    OK(ftruncate(fd, PAGE));
    OK(ftruncate(fd, 2 * PAGE));
    poke(other + PAGE, 'x');
    CHECK(frame_is_locked(other));
    CHECK(!frame_is_locked(other + PAGE));
}

CASE(a_truncated_lock_does_not_return_with_the_pages)
{
    int fd = new_object(2 * PAGE);
    char *memory = map_file(fd, 2 * PAGE, MAP_SHARED);
    OK(lock(memory, 2 * PAGE, 0));
    OK(ftruncate(fd, PAGE));
    OK(ftruncate(fd, 2 * PAGE));
    poke(memory + PAGE, 'x');
    CHECK(frame_is_locked(memory));
    CHECK(!frame_is_locked(memory + PAGE));
}

CASE(the_lock_moves_to_the_private_copy)
{
    int fd = new_file(PAGE);
    char *shared = map_file(fd, PAGE, MAP_SHARED);
    char *private = OK(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, fd, 0));
    OK(lock(private, PAGE, 0));
    CHECK(frame_is_locked(shared));
    OK(mprotect(private, PAGE, READ_WRITE));
    poke(private, 'x');
    CHECK(frame_is_locked(private));
    CHECK(!frame_is_locked(shared));
    CHECK_EQ(peek(shared), 'a');
}

CASE(a_child_inherits_no_locks)
{
    char *memory = map_private(PAGE);
    OK(lock(memory, PAGE, 0));
    IN_CHILD {
        CHECK_EQ(locked_bytes(), 0);
        poke(memory, 'x');
        CHECK(!frame_is_locked(memory));
    }
    poke(memory, 'y');
    CHECK(frame_is_locked(memory));
}

CASE(the_limit_binds_root_and_a_failure_leaves_no_new_locks)
{
    char *memory = map_private(4 * PAGE);
    OK(mprotect(memory + 3 * PAGE, PAGE, PROT_READ));
    set_limit(RLIMIT_MEMLOCK, 3 * PAGE);
    OK(lock(memory, PAGE, 0));
    CHECK_FAILS(lock(memory, 4 * PAGE, 0), EAGAIN);
    CHECK_FAILS(lock_space(MCL_CURRENT, 0), EAGAIN);
    CHECK_EQ(locked_bytes(), PAGE);
    OK(lock(memory, 4 * PAGE, READ_WRITE));
    CHECK_EQ(locked_bytes(), 3 * PAGE);
}

CASE(a_page_past_the_end_of_a_file_cannot_be_locked)
{
    char *memory = map_file(new_file(PAGE), 2 * PAGE, MAP_SHARED);
    CHECK_FAILS(lock(memory, 2 * PAGE, 0), EAGAIN);
    CHECK_EQ(locked_bytes(), 0);
    CHECK(!frame_is_locked(memory));
}

CASE(mlock_and_memcntl_keep_the_same_locks)
{
    char *memory = map_private(PAGE);
    OK(mlock(memory, PAGE));
    OK(unlock(memory, PAGE, 0));
    CHECK_EQ(locked_bytes(), 0);
    OK(lock(memory, PAGE, 0));
    CHECK_FAILS(msync(memory, PAGE, MS_INVALIDATE), EBUSY);
    OK(munlock(memory, PAGE));
    CHECK_EQ(locked_bytes(), 0);
}
