// procmgr_ability, and the calls that each ability guards.
#include "../support/physical.h"
#include "../support/process.h"
#include <sys/neutrino.h>
#include <sys/procmgr.h>

#define GRANT_USERS (PROCMGR_ADN_NONROOT | PROCMGR_AOP_ALLOW)
#define GRANT_ROOT (PROCMGR_ADN_ROOT | PROCMGR_AOP_ALLOW)
#define DENY_ROOT (PROCMGR_ADN_ROOT | PROCMGR_AOP_DENY)
#define END PROCMGR_AID_EOL

static int try_ctl(int flags, uint64_t physical, size_t size)
{
    return shm_ctl(new_object(0), flags, physical, size) == 0 ? 0 : errno;
}

static int try_map(uint64_t physical, size_t size)
{
    return mmap_device_memory(NULL, size, PROT_READ, 0, physical) != MAP_FAILED ? 0 : errno;
}

// Each is 0 or EPERM.
static void check_abilities(int phys, int global, int io)
{
    CHECK_EQ(try_ctl(SHMCTL_PHYS, VGA_TEXT, PAGE), phys);
    CHECK_EQ(try_ctl(SHMCTL_ANON | SHMCTL_PHYS, 0, PAGE), phys);
    CHECK_EQ(try_map(VGA_TEXT, PAGE), phys);
    CHECK_EQ(try_ctl(SHMCTL_ANON | SHMCTL_GLOBAL, 0, PAGE), global);
    CHECK_EQ(ThreadCtl(_NTO_TCTL_IO, 0) == 0 ? 0 : errno, io);
    CHECK_EQ(try_ctl(SHMCTL_ANON, 0, PAGE), 0);
    OK(shm_unlink(object_name()));
}

CASE(root_has_all_and_a_user_has_none)
{
    IN_CHILD check_abilities(0, 0, 0);
    drop_root();
    check_abilities(EPERM, EPERM, EPERM);
}

CASE(each_is_granted_to_users_by_itself)
{
    const unsigned ids[] = {PROCMGR_AID_MEM_PHYS, PROCMGR_AID_MEM_GLOBAL, PROCMGR_AID_IO};
    for (size_t i = 0; i < COUNT(ids); i++)
        IN_CHILD {
            CHECK_EQ(procmgr_ability(0, GRANT_USERS | ids[i], END), EOK);
            drop_root();
            check_abilities(i == 0 ? 0 : EPERM, i == 1 ? 0 : EPERM, i == 2 ? 0 : EPERM);
        }
}

CASE(root_can_be_denied_and_allowed_again)
{
    CHECK_EQ(procmgr_ability(0, DENY_ROOT | PROCMGR_AID_MEM_PHYS, DENY_ROOT | PROCMGR_AID_IO, END),
             EOK);
    check_abilities(EPERM, 0, EPERM);
    CHECK_EQ(procmgr_ability(getpid(), GRANT_ROOT | PROCMGR_AID_MEM_PHYS, END), EOK);
    check_abilities(0, 0, EPERM);
}

CASE(the_last_word_applies_to_every_ability_not_named)
{
    CHECK_EQ(procmgr_ability(0, GRANT_ROOT | PROCMGR_AID_MEM_GLOBAL, DENY_ROOT | END), EOK);
    check_abilities(EPERM, 0, EPERM);
}

CASE(a_child_inherits_and_its_changes_are_its_own)
{
    CHECK_EQ(procmgr_ability(0, DENY_ROOT | PROCMGR_AID_IO, END), EOK);
    IN_CHILD {
        CHECK_EQ(procmgr_ability(0, DENY_ROOT | PROCMGR_AID_MEM_PHYS, END), EOK);
        check_abilities(EPERM, 0, EPERM);
    }
    check_abilities(0, 0, EPERM);
}

CASE(a_locked_ability_cannot_change_and_the_list_fails_whole)
{
    CHECK_EQ(procmgr_ability(0, DENY_ROOT | PROCMGR_AOP_LOCK | PROCMGR_AID_IO, END), EOK);
    CHECK_EQ(procmgr_ability(0, DENY_ROOT | PROCMGR_AID_MEM_PHYS, GRANT_ROOT | PROCMGR_AID_IO, END),
             EPERM);
    check_abilities(0, 0, EPERM);
}

CASE(a_user_can_give_up_an_ability_but_not_take_one)
{
    CHECK_EQ(procmgr_ability(0, GRANT_USERS | PROCMGR_AID_MEM_PHYS, END), EOK);
    drop_root();
    CHECK_EQ(procmgr_ability(0, GRANT_USERS | PROCMGR_AID_IO, END), EPERM);
    CHECK_EQ(procmgr_ability(0, PROCMGR_ADN_NONROOT | PROCMGR_AOP_DENY | PROCMGR_AID_MEM_PHYS, END),
             EOK);
    check_abilities(EPERM, EPERM, EPERM);
}

CASE(subranges_are_inclusive_and_add_up)
{
    const unsigned word = GRANT_USERS | PROCMGR_AOP_SUBRANGE | PROCMGR_AID_MEM_PHYS;
    CHECK_EQ(procmgr_ability(0, word, VGA_TEXT, VGA_TEXT + 2 * PAGE - 1, word, VGA_START,
                             VGA_START + PAGE - 1, END),
             EOK);
    drop_root();
    CHECK_EQ(try_ctl(SHMCTL_PHYS, VGA_TEXT, 2 * PAGE), 0);
    CHECK_EQ(try_ctl(SHMCTL_PHYS, VGA_TEXT, 3 * PAGE), EPERM);
    CHECK_EQ(try_ctl(SHMCTL_PHYS, VGA_TEXT - PAGE, 2 * PAGE), EPERM);
    CHECK_EQ(try_map(VGA_START, PAGE), 0);
    CHECK_EQ(try_map(VGA_START, PAGE + 1), EPERM);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_PHYS, NOFD, VGA_START + PAGE), EPERM);
    CHECK_FAILS(shm_ctl(new_special(SHMCTL_PHYS, VGA_TEXT, PAGE), SHMCTL_REPEAT, 2 * PAGE, 2),
                EPERM);
    CHECK_EQ(procmgr_ability(0, word, 0UL, UINT64_MAX, END), EPERM);
}

CASE(mapping_an_object_needs_only_its_permissions)
{
    OK(fchmod(new_special(SHMCTL_PHYS | SHMCTL_GLOBAL, VGA_TEXT, PAGE), 0666));
    IN_CHILD {
        drop_root();
        CHECK_CAN(WRITE, map_special(OK(shm_open(object_name(), O_RDWR, 0)), PAGE));
    }
}

CASE(errors_are_returned_and_errno_is_left_alone)
{
    const unsigned io = PROCMGR_AID_IO;
    errno = 0;
    CHECK_EQ(procmgr_ability(0, GRANT_ROOT | 0x777, END), EINVAL);
    CHECK_EQ(procmgr_ability(0, PROCMGR_AOP_ALLOW | io, END), EINVAL);
    CHECK_EQ(procmgr_ability(0, PROCMGR_ADN_ROOT | io, END), EINVAL);
    CHECK_EQ(procmgr_ability(0, GRANT_ROOT | PROCMGR_AOP_DENY | io, END), EINVAL);
    CHECK_EQ(procmgr_ability(0, GRANT_ROOT | PROCMGR_AOP_SUBRANGE | io, 2UL, 1UL, END), EINVAL);
    CHECK_EQ(procmgr_ability(INT32_MAX, GRANT_ROOT | io, END), ESRCH);
    CHECK_EQ(errno, 0);
}
