// mlockall and munlockall.
#include "../support/proc.h"
#include "../support/process.h"

static void needs_room_to_lock_everything(void)
{
    if (geteuid() != 0)
        set_limit(RLIMIT_MEMLOCK, 4 * MIB);
}

CASE(mcl_current_locks_what_exists)
{
    needs_room_to_lock_everything();
    char *before = map_private(4 * PAGE);
    OK(mlockall(MCL_CURRENT));
    CHECK_EQ(resident_pages(before, 4 * PAGE), 4);
    CHECK(is_locked(before));
    CHECK(is_locked((void *)main));
    CHECK(is_locked(&before));
    CHECK(!is_locked(map_private(PAGE)));
}

CASE(mcl_future_locks_what_comes)
{
    char *before = map_private(PAGE);
    OK(mlockall(MCL_FUTURE));
    CHECK(!is_locked(before));
    CHECK_EQ(resident_pages(map_private(4 * PAGE), 4 * PAGE), 4);
    CHECK_EQ(locked_bytes(), 4 * PAGE);

    char *heap = align_up(raw_brk(0), PAGE);
    CHECK_EQ(raw_brk(heap + 2 * PAGE), heap + 2 * PAGE);
    CHECK_EQ(resident_pages(heap, 2 * PAGE), 2);
}

CASE(mcl_onfault_faults_nothing_in)
{
    needs_room_to_lock_everything();
    char *before = map_private(4 * PAGE);
    OK(mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT));
    char *after = map_private(4 * PAGE);
    CHECK(is_locked(before) && is_locked(after));
    CHECK_EQ(resident_pages(before, 4 * PAGE) + resident_pages(after, 4 * PAGE), 0);
}

CASE(a_later_call_without_mcl_future_cancels_it)
{
    needs_room_to_lock_everything();
    OK(mlockall(MCL_FUTURE));
    OK(mlockall(MCL_CURRENT));
    CHECK(!is_locked(map_private(PAGE)));
}

CASE(munlockall_ends_present_and_future_locks)
{
    OK(mlock(map_private(PAGE), PAGE));
    OK(mlockall(MCL_FUTURE));
    OK(munlockall());
    map_private(PAGE);
    CHECK_EQ(locked_bytes(), 0);
}

AFTER_EXEC(find_nothing_locked)
{
    map_private(PAGE);
    CHECK_EQ(locked_bytes(), 0);
}

CASE(fork_and_exec_end_mcl_future)
{
    OK(mlockall(MCL_FUTURE));
    IN_CHILD find_nothing_locked();
    exec_case("find_nothing_locked", 0);
}

CASE(errors)
{
    drop_root();
    CHECK_FAILS(mlockall(0), EINVAL);
    CHECK_FAILS(mlockall(MCL_ONFAULT), EINVAL);
    CHECK_FAILS(mlockall(MCL_CURRENT | 0x100), EINVAL);
    set_limit(RLIMIT_MEMLOCK, PAGE);
    CHECK_FAILS(mlockall(MCL_CURRENT), ENOMEM);
    OK(mlockall(MCL_FUTURE));
    CHECK_FAILS(mmap(NULL, 2 * PAGE, READ_WRITE, PRIVATE_ANON, -1, 0), EAGAIN);
    set_limit(RLIMIT_MEMLOCK, 0);
    CHECK_FAILS(mlockall(MCL_CURRENT), EPERM);
}
