// AIX's rules with XPG_SUS_ENV=ON.
// pagelab: --personality aix --env XPG_SUS_ENV=ON
#include "modes.h"

CASE(map_fixed_replaces)
{
    char *memory = map_private(PAGE);
    poke(memory, 'x');
    CHECK_EQ(peek(map_at(memory, PAGE, PROT_READ, PRIVATE_ANON)), 0);
}

CASE(a_sharing_flag_is_required)
{
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_FILE, new_file(PAGE), 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_ANONYMOUS, -1, 0), EINVAL);
}

CASE(too_many_mappings_are_emfile)
{
    CHECK_EQ(error_at_the_mapping_limit(), EMFILE);
}

CASE(munmap_of_nothing_is_einval)
{
    CHECK_FAILS(munmap(map_private(PAGE), 0), EINVAL);
}

CASE(mprotect_of_other_memory_is_enomem)
{
    static char data[PAGE] __attribute__((aligned(PAGE)));
    CHECK_FAILS(mprotect(data, PAGE, PROT_NONE), ENOMEM);
    CHECK_CAN(WRITE, data);
    CHECK_FAILS(mprotect(free_range(PAGE), PAGE, PROT_READ), ENOMEM);
}

CASE(mmap_updates_the_access_time)
{
    int fd = new_file(PAGE);
    backdate(fd);
    map_file(fd, PAGE, MAP_PRIVATE);
    CHECK_NE(stat_of(fd).st_atime, LONG_AGO);
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
}

static void check_modified_just_now(int fd)
{
    struct stat status = stat_of(fd);
    CHECK_NE(status.st_mtime, LONG_AGO);
    CHECK_EQ(status.st_ctim.tv_sec, status.st_mtim.tv_sec);
    CHECK_EQ(status.st_ctim.tv_nsec, status.st_mtim.tv_nsec);
}

CASE(msync_and_munmap_update_the_other_times_after_a_write)
{
    int fd = new_file(PAGE);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    backdate(fd);
    poke(memory, 'x');
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
    OK(msync(memory, PAGE, MS_SYNC));
    check_modified_just_now(fd);

    backdate(fd);
    OK(msync(memory, PAGE, MS_SYNC));
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
    poke(memory, 'y');
    OK(munmap(memory, PAGE));
    check_modified_just_now(fd);
}

CASE(reads_and_private_writes_update_nothing)
{
    int fd = new_file(PAGE);
    char *shared = map_file(fd, PAGE, MAP_SHARED);
    char *private = map_file(fd, PAGE, MAP_PRIVATE);
    backdate(fd);
    poke(private, peek(shared));
    OK(msync(shared, PAGE, MS_SYNC));
    OK(munmap(shared, PAGE));
    OK(munmap(private, PAGE));
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
}
