// shm_unlink: the name goes at once, and the memory with its last user.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"

CASE(the_name_is_gone)
{
    int fd = new_object(PAGE);
    OK(shm_unlink(object_name()));
    CHECK_FAILS(shm_open(object_name(), O_RDWR, 0), ENOENT);
    CHECK_FAILS(shm_unlink(object_name()), ENOENT);
    CHECK_EQ(stat_of(fd).st_nlink, 0);
}

CASE(mappings_go_on_sharing)
{
    int fd = new_object(2 * PAGE);
    char *memory = map_file(fd, 2 * PAGE, MAP_SHARED);
    poke(memory, 'x');
    close(fd);
    OK(shm_unlink(object_name()));
    IN_CHILD poke(memory + PAGE, peek(memory));
    CHECK_EQ(peek(memory + PAGE), 'x');
}

CASE(o_creat_then_makes_a_distinct_object)
{
    char *old = map_file(new_object(PAGE), PAGE, MAP_SHARED);
    poke(old, 'x');
    OK(shm_unlink(object_name()));
    int fd = OK(shm_open(object_name(), O_RDWR | O_CREAT, 0600));
    CHECK_EQ(stat_of(fd).st_size, 0);
    put_byte(fd, 0, 'y');
    CHECK_EQ(peek(old), 'x');
}

CASE(a_named_object_outlives_its_users)
{
    const char *name = object_name();
    IN_CHILD poke(map_file(new_object(PAGE), PAGE, MAP_SHARED), 'x');
    CHECK_EQ(byte_at(OK(shm_open(name, O_RDONLY, 0)), 0), 'x');
}

CASE(the_memory_is_freed_by_the_last_munmap)
{
    skip_unless(in_pagelab(), "a machine of its own");
    int fd = new_object(2 * MIB);
    char *memory = map_file(fd, 2 * MIB, MAP_SHARED);
    stamp(memory, 2 * MIB, 1);
    close(fd);
    long free_in_use = system_bytes("MemFree");
    OK(shm_unlink(object_name()));
    CHECK_LE(system_bytes("MemFree"), free_in_use + MIB / 4);
    OK(munmap(memory, 2 * MIB));
    CHECK_GE(system_bytes("MemFree"), free_in_use + 2 * MIB - MIB / 4);
}

CASE(eacces_for_another_users_object)
{
    needs_root();
    OK(fchmod(new_object(0), 0666));
    IN_CHILD {
        drop_root();
#ifdef __GLIBC__
        CHECK_FAILS(shm_unlink(object_name()), EACCES);
#else
        // The kernel's own answer, which only glibc translates.
        CHECK_FAILS(shm_unlink(object_name()), EPERM);
#endif
    }
    OK(shm_open(object_name(), O_RDONLY, 0));
}
