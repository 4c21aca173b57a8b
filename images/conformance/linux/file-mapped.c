// A mapping holds the open file that it was made from: its locks, its name and its right to write.
#include "../support/proc.h"
#include "../support/scratch.h"
#include <sys/file.h>

static int open_page(const char *name)
{
    int fd = OK(open(name, O_RDWR | O_CREAT, 0755));
    OK(ftruncate(fd, 3 * PAGE));
    return fd;
}

static int try_flock(const char *name)
{
    int fd = OK(open(name, O_RDONLY));
    int error = flock(fd, LOCK_EX | LOCK_NB) ? errno : 0;
    close(fd);
    return error;
}

static char *lock_and_map(int sharing)
{
    int fd = open_page("file");
    OK(flock(fd, LOCK_EX));
    char *memory = map_file(fd, 3 * PAGE, sharing);
    close(fd);
    return memory;
}

static const char *name_at(const void *addr)
{
    static struct mapping mapping;
    mapping = mapping_of(addr);
    return mapping.name + strlen(scratch_path);
}

CASE(flock_lasts_until_the_last_piece_is_unmapped)
{
    enter_scratch();
    for (int sharing = MAP_SHARED; sharing <= MAP_PRIVATE; sharing++) {
        char *memory = lock_and_map(sharing);
        OK(munmap(memory + PAGE, PAGE));
        OK(mprotect(memory, PAGE, PROT_READ));
        OK(munmap(memory, PAGE));
        char *moved = OK(mremap(memory + 2 * PAGE, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, memory));
        CHECK_EQ(try_flock("file"), EWOULDBLOCK);
        map_at(moved, PAGE, PROT_READ, PRIVATE_ANON | MAP_FIXED);
        CHECK_EQ(try_flock("file"), 0);
    }
}

CASE(remapping_the_pages_keeps_the_file)
{
    enter_scratch();
    OK(remap_file_pages(lock_and_map(MAP_SHARED), 3 * PAGE, 0, 1, 0));
    CHECK_EQ(try_flock("file"), EWOULDBLOCK);
}

CASE(an_open_file_lock_lasts_and_a_process_lock_does_not)
{
    enter_scratch();
    int fd = open_page("file");
    int other = open_page("file");
    struct flock first = {.l_type = F_WRLCK, .l_len = 1};
    struct flock second = {.l_type = F_WRLCK, .l_start = 1, .l_len = 1};
    OK(fcntl(fd, F_OFD_SETLK, &first));
    OK(fcntl(fd, F_SETLK, &second));
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    close(fd);
    CHECK_FAILS(fcntl(other, F_OFD_SETLK, &first), EAGAIN);
    OK(fcntl(other, F_OFD_SETLK, &second));
    OK(munmap(memory, PAGE));
    OK(fcntl(other, F_OFD_SETLK, &first));
}

CASE(the_end_of_a_child_s_mapping_wakes_a_waiter)
{
    enter_scratch();
    char *memory = lock_and_map(MAP_SHARED);
    pid_t parent = getpid();
    pid_t child = OK(fork());
    if (child == 0) {
        await_sleep(parent);
        _exit(0);
    }
    OK(munmap(memory, 3 * PAGE));
    OK(flock(open_page("file"), LOCK_EX));
    CHECK_EQ(wait_for(child), 0);
}

CASE(a_file_mapped_from_a_writer_cannot_be_executed)
{
    enter_scratch();
    char *const arguments[] = {"file", NULL};
    char *memory = lock_and_map(MAP_PRIVATE);
    CHECK_FAILS(execv("./file", arguments), ETXTBSY);
    OK(munmap(memory, 3 * PAGE));
    CHECK_FAILS(execv("./file", arguments), ENOEXEC);
}

CASE(each_mapping_has_the_name_that_it_was_opened_by)
{
    enter_scratch();
    char *first = map_file(open_page("first"), PAGE, MAP_SHARED);
    OK(link("first", "second"));
    int fd = open_page("second");
    char *second = map_file(fd, PAGE, MAP_SHARED);
    close(fd);
    CHECK_TEXT(name_at(first), "/first");
    CHECK_TEXT(name_at(second), "/second");
    OK(rename("second", "third"));
    OK(unlink("first"));
    CHECK_TEXT(name_at(first), "/first (deleted)");
    CHECK_TEXT(name_at(second), "/third");
}

CASE(mappings_of_two_open_files_do_not_merge)
{
    enter_scratch();
    char *start = free_range(2 * PAGE);
    for (size_t offset = 0; offset < 2 * PAGE; offset += PAGE)
        OK(mmap(start + offset, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, open_page("file"), offset));
    CHECK_EQ(mapping_size(start), PAGE);
}
