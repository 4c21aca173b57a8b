// memfd_create and its seals.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"
#include <sys/sendfile.h>

static int sealed(int seals)
{
    int fd = OK(memfd_create("sealed", MFD_ALLOW_SEALING));
    OK(ftruncate(fd, 2 * PAGE));
    OK(fcntl(fd, F_ADD_SEALS, seals));
    CHECK_EQ(fcntl(fd, F_GET_SEALS), seals);
    return fd;
}

CASE(a_memfd_is_an_empty_unlinked_file_with_a_name)
{
    int fd = OK(memfd_create("label", 0));
    CHECK(S_ISREG(stat_of(fd).st_mode));
    CHECK_EQ(stat_of(fd).st_size, 0);
    CHECK_EQ(stat_of(fd).st_nlink, 0);
    CHECK_EQ(fcntl(fd, F_GETFD), 0);
    CHECK_EQ(fcntl(OK(memfd_create("label", MFD_CLOEXEC)), F_GETFD), FD_CLOEXEC);
    CHECK_TEXT(mapping_of(map_file(fd, PAGE, MAP_SHARED)).name, "/memfd:label (deleted)");
}

CASE(bad_arguments)
{
    char name[251] = {0};
    memset(name, 'x', 249);
    OK(memfd_create(name, 0));
    name[249] = 'x';
    CHECK_FAILS(memfd_create(name, 0), EINVAL);
    CHECK_FAILS(memfd_create("label", 0x100), EINVAL);
    CHECK_FAILS(fcntl(sealed(0), F_ADD_SEALS, 0x1000), EINVAL);
}

CASE(sealing_must_be_allowed_and_can_be_ended)
{
    int plain = OK(memfd_create("plain", 0));
    CHECK_EQ(fcntl(plain, F_GET_SEALS), F_SEAL_SEAL);
    CHECK_FAILS(fcntl(plain, F_ADD_SEALS, F_SEAL_GROW), EPERM);
    CHECK_FAILS(fcntl(sealed(F_SEAL_SEAL), F_ADD_SEALS, F_SEAL_GROW), EPERM);
}

CASE(seal_shrink)
{
    int fd = sealed(F_SEAL_SHRINK);
    CHECK_FAILS(ftruncate(fd, PAGE), EPERM);
    OK(ftruncate(fd, 3 * PAGE));
}

CASE(seal_grow)
{
    int fd = sealed(F_SEAL_GROW);
    CHECK_FAILS(ftruncate(fd, 3 * PAGE), EPERM);
    CHECK_FAILS(pwrite(fd, "x", 1, 2 * PAGE), EPERM);
    CHECK_FAILS(fallocate(fd, 0, 0, 3 * PAGE), EPERM);
    put_byte(fd, 0, 'x');
    OK(ftruncate(fd, PAGE));
}

CASE(seal_write)
{
    int fd = sealed(F_SEAL_WRITE);
    CHECK_FAILS(write(fd, "x", 1), EPERM);
    CHECK_FAILS(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, PAGE), EPERM);
    CHECK_FAILS(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, fd, 0), EPERM);
    CHECK_CAN(WRITE, map_file(fd, PAGE, MAP_PRIVATE));
}

CASE(seal_write_waits_for_writable_mappings_to_go)
{
    int fd = sealed(0);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    CHECK_FAILS(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE), EBUSY);
    OK(mprotect(memory, PAGE, PROT_READ));
    CHECK_FAILS(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE), EBUSY);
    OK(munmap(memory, PAGE));
    OK(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE));
}

CASE(seal_future_write_spares_existing_mappings)
{
    int fd = sealed(0);
    char *writable = map_file(fd, PAGE, MAP_SHARED);
    OK(fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE));
    CHECK_FAILS(write(fd, "x", 1), EPERM);
    CHECK_FAILS(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, fd, 0), EPERM);
    char *readable = OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0));
    CHECK_FAILS(mprotect(readable, PAGE, READ_WRITE), EACCES);
    poke(writable, 'x');
    CHECK_EQ(peek(readable), 'x');
}

CASE(seals_belong_to_the_file)
{
    int fd = sealed(F_SEAL_SHRINK);
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    int read_only = OK(open(path, O_RDONLY));
    CHECK_EQ(fcntl(read_only, F_GET_SEALS), F_SEAL_SHRINK);
    CHECK_FAILS(fcntl(read_only, F_ADD_SEALS, F_SEAL_GROW), EPERM);
}

CASE(seal_future_write_binds_what_an_existing_mapping_may_ask)
{
    int fd = sealed(0);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    poke(memory, 'x');
    OK(fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE));
    close(fd);
    CHECK_FAILS(madvise(memory, PAGE, MADV_REMOVE), EPERM);
    CHECK_FAILS(remap_file_pages(memory, PAGE, 0, 1, 0), EPERM);
    CHECK_EQ(peek(memory), 'x');
    OK(mprotect(memory, PAGE, PROT_READ));
    OK(remap_file_pages(memory, PAGE, 0, 1, 0));
    CHECK_FAILS(mprotect(memory, PAGE, READ_WRITE), EACCES);
}

AFTER_EXEC(find_a_memfd_as_the_program)
{
    CHECK_TEXT(mapping_of(find_a_memfd_as_the_program).name, "/memfd:program (deleted)");
}

CASE(a_memfd_runs_while_its_first_descriptor_is_open)
{
    char *const arguments[] = {"program", "find_a_memfd_as_the_program", NULL};
    char path[32];
    int fd = OK(memfd_create("program", MFD_ALLOW_SEALING));
    int self = OK(open("/proc/self/exe", O_RDONLY));
    while (OK(sendfile(fd, self, NULL, MIB)) > 0)
        continue;
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    IN_CHILD OK(execv(path, arguments));
    int writer = OK(open(path, O_WRONLY));
    CHECK_FAILS(execv(path, arguments), ETXTBSY);
    close(writer);
    OK(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK));
    IN_CHILD OK(fexecve(fd, arguments, environ));
}
