// A file's holes, times and cached pages, wherever $TMPDIR is.
#include "../support/scratch.h"

#define PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

// It has no name left, so nothing can reach it by one.
static int sparse_file(size_t size)
{
    enter_scratch();
    int fd = OK(open("file", O_RDWR | O_CREAT, 0600));
    OK(unlink("file"));
    OK(ftruncate(fd, size));
    return fd;
}

static size_t stored_bytes(int fd)
{
    OK(fsync(fd));
    return stat_of(fd).st_blocks * 512;
}

CASE(seeking_finds_what_was_written_either_way)
{
    int fd = sparse_file(64 * MIB);
    char *memory = map_file(fd, 64 * MIB, MAP_SHARED);
    CHECK_FAILS(lseek(fd, 0, SEEK_DATA), ENXIO);
    put_byte(fd, 16 * MIB, 'w');
    poke(memory + 48 * MIB, 'm');
    CHECK_EQ(lseek(fd, 0, SEEK_HOLE), 0);
    CHECK_EQ(lseek(fd, 0, SEEK_DATA), 16 * MIB);
    CHECK_LE(OK(lseek(fd, 16 * MIB, SEEK_HOLE)), 18 * MIB);
    CHECK_GE(lseek(fd, 32 * MIB, SEEK_DATA), 46 * MIB);
    CHECK_LE(lseek(fd, 32 * MIB, SEEK_DATA), 48 * MIB);
}

CASE(allocated_space_is_still_a_hole)
{
    int fd = sparse_file(0);
    OK(fallocate(fd, 0, 0, MIB));
    OK(fallocate(fd, FALLOC_FL_KEEP_SIZE, MIB, MIB));
    CHECK_EQ(stat_of(fd).st_size, MIB);
    CHECK_GE(stored_bytes(fd), 2 * MIB);
    CHECK_FAILS(lseek(fd, 0, SEEK_DATA), ENXIO);
    CHECK_EQ(peek(map_file(fd, MIB, MAP_SHARED) + MIB - 1), 0);
}

CASE(punching_and_removing_free_the_space)
{
    int fd = sparse_file(64 * MIB);
    char *memory = map_file(fd, 64 * MIB, MAP_SHARED);
    memset(memory, 'x', 8 * MIB);
    CHECK_GE(stored_bytes(fd), 8 * MIB);
    memset(memory, 'y', 8 * MIB);
    OK(fallocate(fd, PUNCH, 10, 4 * MIB - 10));
    OK(madvise(memory + 4 * MIB, 60 * MIB, MADV_REMOVE));
    CHECK_FILLED(memory, 10, 'y');
    CHECK_FILLED(memory + 10, 2 * PAGE, 0);
    CHECK_EQ(byte_at(fd, 5 * MIB), 0);
    OK(munmap(memory, 64 * MIB));
    CHECK_LE(stored_bytes(fd), 2 * MIB);
}

CASE(times_set_after_the_last_store_stay)
{
    int fd = sparse_file(PAGE);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    poke(memory, 'x');
    backdate(fd);
    OK(msync(memory, PAGE, MS_SYNC));
    OK(munmap(memory, PAGE));
    OK(fsync(fd));
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
    CHECK_EQ(byte_at(fd, 0), 'x');
}

CASE(a_removed_file_can_be_changed_and_opened_again)
{
    enter_scratch();
    int fd = OK(open("file", O_RDONLY | O_CREAT, 0600));
    OK(unlink("file"));
    OK(fchmod(fd, 0640));
    CHECK_EQ(stat_of(fd).st_mode & 0777, 0640);
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    put_byte(OK(open(link, O_WRONLY)), 0, 'x');
    CHECK_EQ(byte_at(fd, 0), 'x');
}

CASE(a_program_s_own_changes_keep_its_pages_mapped)
{
    const size_t size = 64 * PAGE;
    enter_scratch();
    int fd = OK(open("file", O_RDWR | O_CREAT, 0600));
    OK(ftruncate(fd, size));
    char *memory = map_file(fd, size, MAP_SHARED);
    CHECK_FILLED(memory, size, 0);
    for (int change = 0; change < 7; change++) {
        CONTEXT("change %d", change);
        // Long enough for the coarsest clock to move on.
        usleep(11000);
        OK(change == 0   ? pwrite(fd, "x", 1, size)
           : change == 1 ? ftruncate(fd, 2 * size)
           : change == 2 ? fchmod(fd, 0644)
           : change == 3 ? futimens(fd, NULL)
           : change == 4 ? link("file", "second")
           : change == 5 ? rename("second", "third")
                         : unlink("third"));
        stat_of(fd);
        CHECK_EQ(resident_pages(memory, size), size / PAGE);
    }
}
