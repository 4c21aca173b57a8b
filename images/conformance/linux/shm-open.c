// shm_open: each flag, and the descriptor and object that result.
#include "../support/files.h"
#include "../support/process.h"
#include <limits.h>

CASE(a_new_object_is_empty_and_grows_with_zeroes)
{
    int fd = new_object(0);
    CHECK_EQ(stat_of(fd).st_size, 0);
    OK(ftruncate(fd, 3 * PAGE));
    CHECK_EQ(stat_of(fd).st_size, 3 * PAGE);
    CHECK_FILLED(map_file(fd, 3 * PAGE, MAP_SHARED), 3 * PAGE, 0);
}

CASE(the_mode_is_masked_by_the_umask)
{
    umask(027);
    int fd = OK(shm_open(object_name(), O_RDWR | O_CREAT, 0777));
    CHECK_EQ(stat_of(fd).st_mode, S_IFREG | 0750);
}

CASE(the_mode_does_not_bind_the_creating_descriptor)
{
    drop_root();
    int fd = OK(shm_open(object_name(), O_RDWR | O_CREAT, 0));
    OK(ftruncate(fd, PAGE));
    CHECK_CAN(WRITE, map_file(fd, PAGE, MAP_SHARED));
}

CASE(the_owner_is_the_effective_user_and_group)
{
    needs_root();
    OK(setegid(1234));
    OK(seteuid(NOBODY));
    struct stat status = stat_of(new_object(0));
    CHECK_EQ(status.st_uid, NOBODY);
    CHECK_EQ(status.st_gid, 1234);
}

CASE(o_creat_leaves_an_existing_object_alone)
{
    put_byte(new_object(PAGE), 0, 'x');
    int fd = OK(shm_open(object_name(), O_RDWR | O_CREAT, 0666));
    CHECK_EQ(byte_at(fd, 0), 'x');
    CHECK_EQ(stat_of(fd).st_mode & 0777, 0600);
}

CASE(o_excl_lets_exactly_one_process_create)
{
    const char *name = object_name();
    int *winners = (int *)map_shared(PAGE);
    pid_t rivals[8];
    for (size_t i = 0; i < COUNT(rivals); i++) {
        if ((rivals[i] = OK(fork())) != 0)
            continue;
        if (shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600) != -1)
            __atomic_fetch_add(winners, 1, __ATOMIC_SEQ_CST);
        else
            CHECK_EQ(errno, EEXIST);
        _exit(0);
    }
    for (size_t i = 0; i < COUNT(rivals); i++)
        CHECK_EQ(wait_for(rivals[i]), 0);
    CHECK_EQ(*winners, 1);
}

CASE(o_trunc_empties_the_object_even_with_o_rdonly)
{
    int fd = new_object(PAGE);
    OK(shm_open(object_name(), O_RDWR | O_TRUNC, 0));
    CHECK_EQ(stat_of(fd).st_size, 0);
    OK(ftruncate(fd, PAGE));
    OK(shm_open(object_name(), O_RDONLY | O_TRUNC, 0));
    CHECK_EQ(stat_of(fd).st_size, 0);
    CHECK_EQ(stat_of(fd).st_mode & 0777, 0600);
}

CASE(o_rdonly_allows_only_reading)
{
    put_byte(new_object(PAGE), 0, 'x');
    int fd = OK(shm_open(object_name(), O_RDONLY, 0));
    CHECK_FAILS(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, fd, 0), EACCES);
    CHECK_FAILS(ftruncate(fd, 0), EINVAL);
    char *memory = OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0));
    CHECK_EQ(peek(memory), 'x');
    CHECK_FAILS(mprotect(memory, PAGE, READ_WRITE), EACCES);
}

CASE(the_descriptor_is_the_lowest_free_and_closes_on_exec)
{
    int lower = OK(dup(2));
    OK(dup(2));
    close(lower);
    CHECK_EQ(new_object(0), lower);
    CHECK_EQ(fcntl(lower, F_GETFD), FD_CLOEXEC);
}

CASE(closing_the_descriptor_keeps_the_mapping)
{
    int fd = new_object(PAGE);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    OK(close(fd));
    poke(memory, 'x');
    CHECK_EQ(byte_at(OK(shm_open(object_name(), O_RDONLY, 0)), 0), 'x');
}

AFTER_EXEC(reply_through_the_object)
{
    char name[64];
    snprintf(name, sizeof name, "/pagelab-check-%s", case_argument);
    char *memory = map_file(OK(shm_open(name, O_RDWR, 0)), PAGE, MAP_SHARED);
    CHECK_TEXT(memory, "ping");
    strcpy(memory, "pong");
}

CASE(another_program_shares_the_memory_by_name)
{
    char *memory = map_file(new_object(PAGE), PAGE, MAP_SHARED);
    strcpy(memory, "ping");
    IN_CHILD exec_case("reply_through_the_object", getppid());
    CHECK_TEXT(memory, "pong");
}

CASE(objects_are_files_in_dev_shm)
{
    int fd = new_object(PAGE);
    char path[80];
    snprintf(path, sizeof path, "/dev/shm%s", object_name());
    CHECK_EQ(stat_of(OK(open(path, O_RDONLY))).st_ino, stat_of(fd).st_ino);
    OK(fchmod(fd, 0640));
    CHECK_EQ(stat_of(fd).st_mode & 0777, 0640);
}

CASE(the_slash_is_optional)
{
    int fd = new_object(0);
    CHECK_EQ(stat_of(OK(shm_open(object_name() + 1, O_RDWR, 0))).st_ino, stat_of(fd).st_ino);
}

CASE(a_name_may_have_255_characters)
{
    char name[NAME_MAX + 1];
    snprintf(name, sizeof name, "/%0254d", getpid());
    OK(shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600));
    OK(shm_unlink(name));
}
