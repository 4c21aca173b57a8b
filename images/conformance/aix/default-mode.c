// AIX's own rules, without XPG_SUS_ENV.
// pagelab: --personality aix
#include "modes.h"

CASE(map_fixed_over_a_mapping_is_enomem)
{
    char *memory = map_private(PAGE);
    poke(memory, 'x');
    CHECK_FAILS(mmap(memory - PAGE, 2 * PAGE, PROT_READ, PRIVATE_ANON | MAP_FIXED, -1, 0), ENOMEM);
    CHECK_EQ(peek(memory), 'x');
    CHECK_UNMAPPED(memory - PAGE);
}

CASE(a_mapping_is_private_by_default)
{
    int fd = new_file(PAGE);
    poke(OK(mmap(NULL, PAGE, READ_WRITE, MAP_FILE | MAP_VARIABLE, fd, 0)), 'x');
    CHECK_EQ(byte_at(fd, 0), 'a');
    char *memory = OK(mmap(NULL, PAGE, READ_WRITE, MAP_ANONYMOUS, -1, 0));
    IN_CHILD poke(memory, 'x');
    CHECK_EQ(peek(memory), 0);
}

CASE(too_many_mappings_are_enomem)
{
    CHECK_EQ(error_at_the_mapping_limit(), ENOMEM);
}

CASE(munmap_of_nothing_succeeds)
{
    char *memory = map_private(PAGE);
    OK(munmap(memory, 0));
    CHECK_CAN(WRITE, memory);
}

CASE(mprotect_of_other_memory_succeeds_and_does_nothing)
{
    static char data[PAGE] __attribute__((aligned(PAGE)));
    OK(mprotect(data, PAGE, PROT_NONE));
    CHECK_CAN(WRITE, data);
    OK(mprotect(free_range(PAGE), PAGE, PROT_READ));
}

CASE(mappings_leave_the_file_times_alone)
{
    int fd = new_file(PAGE);
    backdate(fd);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    poke(memory, 'x');
    OK(msync(memory, PAGE, MS_SYNC));
    poke(memory, 'y');
    OK(munmap(memory, PAGE));
    CHECK_EQ(stat_of(fd).st_atime, LONG_AGO);
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
}

AFTER_EXEC(find_sus_mode)
{
    CHECK_FAILS(munmap(map_private(PAGE), 0), EINVAL);
}

CASE(the_variable_is_read_once_at_the_start)
{
    OK(setenv("XPG_SUS_ENV", "ON", 1));
    IN_CHILD OK(munmap(map_private(PAGE), 0));
    exec_case("find_sus_mode", 0);
}

CASE(the_personality_belongs_to_one_process)
{
    IN_CHILD {
        CHECK_EQ(pagelab_personality(PAGELAB_PERSONALITY_LINUX), PAGELAB_PERSONALITY_AIX);
        map_at(map_private(PAGE), PAGE, PROT_READ, PRIVATE_ANON);
    }
    CHECK_FAILS(pagelab_personality(99), EINVAL);
    CHECK_EQ(pagelab_personality(PAGELAB_PERSONALITY_AIX), PAGELAB_PERSONALITY_AIX);
}

CASE(qnx_and_solaris_calls_are_still_there)
{
    int fd = new_object(0);
    OK(shm_ctl(fd, SHMCTL_ANON, 0, PAGE));
    OK(memcntl(map_file(fd, PAGE, MAP_SHARED), PAGE, MC_LOCK, NULL, 0, 0));
    CHECK_EQ(locked_bytes(), PAGE);
}
