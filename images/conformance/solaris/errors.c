// memcntl: its errors, and the order in which it checks for them.
#include "memcntl.h"

static const int range_commands[] = {MC_LOCK, MC_UNLOCK, MC_SYNC, MC_ADVISE};

static caddr_t valid_argument(int command)
{
    return command == MC_SYNC ? (caddr_t)MS_ASYNC : NULL;
}

CASE(einval_for_the_mask_the_range_and_the_criteria)
{
    char *memory = map_private(2 * PAGE);
    for (size_t i = 0; i < COUNT(range_commands); i++) {
        int command = range_commands[i];
        caddr_t arg = valid_argument(command);
        CONTEXT("command %d", command);
        OK(memcntl(memory, 1, command, arg, 0, 0));
        CHECK_FAILS(memcntl(memory, PAGE, command, arg, 0, 1), EINVAL);
        CHECK_FAILS(memcntl(memory + 1, PAGE, command, arg, 0, 0), EINVAL);
        CHECK_FAILS(memcntl(memory, 0, command, arg, 0, 0), EINVAL);
        CHECK_FAILS(memcntl(memory, PAGE, command, arg, 0x1000, 0), EINVAL);
        CHECK_FAILS(memcntl(memory, PAGE, command, arg, SHARED | PRIVATE, 0), EINVAL);
    }
}

CASE(einval_for_a_range_given_to_the_whole_space)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(memcntl(memory, 0, MC_LOCKAS, (caddr_t)MCL_CURRENT, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(NULL, PAGE, MC_LOCKAS, (caddr_t)MCL_CURRENT, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(memory, 0, MC_UNLOCKAS, NULL, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(NULL, PAGE, MC_UNLOCKAS, NULL, 0, 0), EINVAL);
}

CASE(einval_for_the_command_and_its_argument)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(memcntl(memory, PAGE, 0, NULL, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(memory, PAGE, 99, NULL, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(memory, PAGE, MC_LOCK, (caddr_t)1, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(memory, PAGE, MC_UNLOCK, (caddr_t)1, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(NULL, 0, MC_UNLOCKAS, (caddr_t)1, 0, 0), EINVAL);
    CHECK_FAILS(lock_space(0, 0), EINVAL);
    CHECK_FAILS(lock_space(MCL_CURRENT | MCL_ONFAULT, 0), EINVAL);
    CHECK_FAILS(sync_pages(memory, PAGE, MS_SYNC | MS_ASYNC, 0), EINVAL);
    CHECK_FAILS(sync_pages(memory, PAGE, 0x100, 0), EINVAL);
    CHECK_FAILS(advise(memory, PAGE, 999, 0), EINVAL);
}

CASE(enomem_for_a_hole_whatever_the_criteria)
{
    char *memory = map_private(PAGE);
    for (size_t i = 0; i < COUNT(range_commands); i++) {
        int command = range_commands[i];
        caddr_t arg = valid_argument(command);
        CONTEXT("command %d", command);
        CHECK_FAILS(memcntl(memory, PAGE + 1, command, arg, 0, 0), ENOMEM);
        CHECK_FAILS(memcntl(memory, 2 * PAGE, command, arg, SHARED, 0), ENOMEM);
        CHECK_FAILS(memcntl(memory, -PAGE, command, arg, 0, 0), ENOMEM);
        CHECK_FAILS(memcntl((caddr_t)0xffffc80001000000, PAGE, command, arg, 0, 0), ENOMEM);
    }
    CHECK_EQ(locked_bytes(), 0);
}

CASE(eperm_for_the_four_lock_commands_only)
{
    char *memory = map_private(PAGE);
    OK(seteuid(NOBODY));
    CHECK_FAILS(lock(memory, PAGE, 0), EPERM);
    CHECK_FAILS(unlock(memory, PAGE, 0), EPERM);
    CHECK_FAILS(lock_space(MCL_CURRENT, 0), EPERM);
    CHECK_FAILS(unlock_space(0), EPERM);
    OK(sync_pages(memory, PAGE, MS_SYNC, 0));
    OK(advise(memory, PAGE, MADV_WILLNEED, 0));
    OK(prefer_size(memory, PAGE, MHA_MAPSIZE_VA, PAGE));
}

CASE(the_order_of_the_checks)
{
    char *hole = free_range(PAGE);
    caddr_t bad_argument = (caddr_t)1;
    CHECK_FAILS(memcntl(hole, PAGE, MC_LOCK, bad_argument, 0, 0), EINVAL);
    drop_root();
    CHECK_FAILS(memcntl(hole, PAGE, MC_LOCK, NULL, 0, 1), EINVAL);
    CHECK_FAILS(memcntl(hole + 1, PAGE, MC_LOCK, NULL, 0, 0), EINVAL);
    CHECK_FAILS(memcntl(hole, PAGE, MC_LOCK, NULL, SHARED | PRIVATE, 0), EINVAL);
    CHECK_FAILS(memcntl(hole, PAGE, MC_LOCK, bad_argument, 0, 0), EPERM);
}
