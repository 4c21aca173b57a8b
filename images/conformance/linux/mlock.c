// mlock, mlock2 and munlock.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"

CASE(locking_faults_in_every_page_that_the_range_touches)
{
    char *memory = map_private(4 * PAGE);
    OK(mlock(memory + 2 * PAGE - 1, 2));
    CHECK_EQ(resident_pages(memory + PAGE, 2 * PAGE), 2);
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 2);
    CHECK_EQ(locked_bytes(), 2 * PAGE);
    CHECK(is_locked(memory + PAGE));
    CHECK(!is_locked(memory));
}

CASE(locks_do_not_nest)
{
    char *memory = map_private(2 * PAGE);
    OK(mlock(memory, 2 * PAGE));
    OK(mlock(memory, 2 * PAGE));
    CHECK_EQ(locked_bytes(), 2 * PAGE);
    OK(munlock(memory, PAGE));
    CHECK_EQ(locked_bytes(), PAGE);
    OK(munlock(memory, PAGE));
}

CASE(munmap_and_map_fixed_unlock)
{
    char *memory = map_private(3 * PAGE);
    OK(mlock(memory, 3 * PAGE));
    OK(munmap(memory, PAGE));
    map_at(memory + PAGE, PAGE, READ_WRITE, PRIVATE_ANON);
    CHECK_EQ(locked_bytes(), PAGE);
}

CASE(a_child_inherits_no_locks)
{
    char *memory = map_private(PAGE);
    OK(mlock(memory, PAGE));
    IN_CHILD CHECK_EQ(locked_bytes(), 0);
    CHECK_EQ(locked_bytes(), PAGE);
}

CASE(locking_a_writable_private_page_copies_it)
{
    int fd = new_file(PAGE);
    char *memory = map_file(fd, PAGE, MAP_PRIVATE);
    OK(mlock(memory, PAGE));
    put_byte(fd, 0, 'x');
    CHECK_EQ(peek(memory), 'a');
}

CASE(mlock_onfault_locks_without_faulting)
{
    char *memory = map_private(4 * PAGE);
    OK(mlock2(memory, 4 * PAGE, MLOCK_ONFAULT));
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 0);
    CHECK_EQ(locked_bytes(), 4 * PAGE);
    poke(memory, 1);
    CHECK_EQ(smaps_bytes(memory, "Locked"), PAGE);
    OK(syscall(SYS_mlock2, memory, 4 * PAGE, 0));
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 4);
    CHECK_FAILS(mlock2(memory, PAGE, 0x100), EINVAL);
}

CASE(enomem_for_pages_that_cannot_be_brought_in)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(mlock(memory - PAGE, 2 * PAGE), ENOMEM);
    CHECK_EQ(locked_bytes(), 0);
    CHECK_FAILS(munlock(memory, 2 * PAGE), ENOMEM);
    CHECK_FAILS(mlock(map_file(new_file(PAGE), 2 * PAGE, MAP_SHARED), 2 * PAGE), ENOMEM);
    OK(mprotect(memory, PAGE, PROT_NONE));
    CHECK_FAILS(mlock(memory, PAGE), ENOMEM);
}

CASE(the_limit_binds_users_and_counts_each_page_once)
{
    drop_root();
    char *memory = map_private(4 * PAGE);
    set_limit(RLIMIT_MEMLOCK, 3 * PAGE);
    OK(mlock(memory, 2 * PAGE));
    OK(mlock(memory, 3 * PAGE));
    CHECK_FAILS(mlock(memory + 3 * PAGE, PAGE), ENOMEM);
    CHECK_FAILS(mlock((void *)-PAGE, 2 * PAGE), ENOMEM);
    set_limit(RLIMIT_MEMLOCK, 0);
    CHECK_FAILS(mlock(memory, PAGE), EPERM);
    OK(munlock(memory, 4 * PAGE));
}

CASE(the_limit_does_not_bind_root)
{
    needs_root();
    set_limit(RLIMIT_MEMLOCK, 0);
    OK(mlock(map_private(PAGE), PAGE));
}
