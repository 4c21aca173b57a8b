// MC_LOCKAS, MC_UNLOCKAS and plock.
#include "memcntl.h"
#include <sys/lock.h>

static int data = 1;

static void check_locked(bool text, bool writable)
{
    CHECK_EQ(is_locked((void *)main), text);
    CHECK_EQ(is_locked(&data), writable);
    CHECK_EQ(is_locked(&text), writable);
}

CASE(mcl_current)
{
    char *before = map_private(4 * PAGE);
    OK(lock_space(MCL_CURRENT, 0));
    check_locked(true, true);
    CHECK_EQ(present_pages(before, 4 * PAGE), 4);
    CHECK(!is_locked(map_private(PAGE)));
}

CASE(mcl_future)
{
    OK(lock_space(MCL_FUTURE, 0));
    check_locked(false, false);
    CHECK_EQ(present_pages(map_private(4 * PAGE), 4 * PAGE), 4);
    CHECK_EQ(locked_bytes(), 4 * PAGE);
    IN_CHILD CHECK(!is_locked(map_private(PAGE)));
}

CASE(mcl_future_fails_a_mapping_over_the_limit)
{
    set_limit(RLIMIT_MEMLOCK, 4 * PAGE);
    OK(lock_space(MCL_FUTURE, 0));
    CHECK_FAILS(mmap(NULL, 5 * PAGE, READ_WRITE, PRIVATE_ANON, -1, 0), EAGAIN);
}

CASE(mc_unlockas_ends_present_and_future_locks)
{
    OK(lock_space(MCL_CURRENT | MCL_FUTURE, 0));
    CHECK(is_locked(map_private(PAGE)));
    OK(unlock_space(0));
    map_private(PAGE);
    CHECK_EQ(locked_bytes(), 0);
}

CASE(plock_locks_text_data_or_both)
{
    char *shared = map_shared(PAGE);
    OK(plock(TXTLOCK));
    check_locked(true, false);
    OK(plock(UNLOCK));
    OK(plock(DATLOCK));
    check_locked(false, true);
    OK(plock(UNLOCK));
    OK(plock(PROCLOCK));
    check_locked(true, true);
    CHECK(!is_locked(shared));
    OK(plock(UNLOCK));
    CHECK_EQ(locked_bytes(), 0);
}

CASE(plock_refuses_a_lock_that_is_held_and_an_unlock_of_none)
{
    CHECK_FAILS(plock(UNLOCK), EINVAL);
    CHECK_FAILS(plock(99), EINVAL);
    OK(plock(TXTLOCK));
    CHECK_FAILS(plock(TXTLOCK), EINVAL);
    CHECK_FAILS(plock(PROCLOCK), EINVAL);
    OK(plock(DATLOCK));
    CHECK_FAILS(plock(DATLOCK), EINVAL);
    IN_CHILD CHECK_FAILS(plock(UNLOCK), EINVAL);
}

CASE(plock_needs_root_and_room)
{
    set_limit(RLIMIT_MEMLOCK, PAGE);
    CHECK_FAILS(plock(PROCLOCK), EAGAIN);
    CHECK_EQ(locked_bytes(), 0);
    drop_root();
    CHECK_FAILS(plock(TXTLOCK), EPERM);
}
