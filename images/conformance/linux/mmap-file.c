// mmap of files: shared and private views, and their agreement with read and write.
#include "../support/files.h"
#include "../support/process.h"

CASE(the_offset_selects_the_pages)
{
    char *memory = OK(mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, new_file(4 * PAGE), 2 * PAGE));
    CHECK_FILLED(memory, PAGE, 'c');
    CHECK_FILLED(memory + PAGE, PAGE, 'd');
}

CASE(a_shared_mapping_agrees_with_read_and_write)
{
    int fd = new_file(PAGE);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    poke(memory + 1, 'x');
    CHECK_EQ(byte_at(fd, 1), 'x');
    put_byte(fd, 2, 'y');
    CHECK_EQ(peek(memory + 2), 'y');
}

CASE(shared_mappings_agree_with_each_other)
{
    char *first = map_file(new_file(PAGE), PAGE, MAP_SHARED);
    peek(first);
    IN_CHILD poke(map_file(OK(open(file_name(), O_RDWR)), PAGE, MAP_SHARED), 'x');
    CHECK_EQ(peek(first), 'x');
}

CASE(private_writes_reach_no_one_else)
{
    int fd = new_file(PAGE);
    char *private = map_file(fd, PAGE, MAP_PRIVATE);
    poke(private, 'x');
    CHECK_FILLED(private + 1, PAGE - 1, 'a');
    CHECK_EQ(peek(map_file(fd, PAGE, MAP_SHARED)), 'a');
    CHECK_EQ(peek(map_file(fd, PAGE, MAP_PRIVATE)), 'a');
    OK(munmap(private, PAGE));
    CHECK_EQ(byte_at(fd, 0), 'a');
}

CASE(a_private_page_follows_the_file_until_it_is_written)
{
    int fd = new_file(PAGE);
    char *private = map_file(fd, PAGE, MAP_PRIVATE);
    CHECK_EQ(peek(private), 'a');
    put_byte(fd, 0, 'x');
    CHECK_EQ(peek(private), 'x');
    poke(private + 1, 'y');
    put_byte(fd, 0, 'z');
    CHECK_EQ(peek(private), 'x');
}

CASE(a_read_only_descriptor_allows_private_writes)
{
    new_file(PAGE);
    CHECK_CAN(WRITE, map_file(OK(open(file_name(), O_RDONLY)), PAGE, MAP_PRIVATE));
}

CASE(a_mapping_outlives_the_descriptor_and_the_name)
{
    int fd = new_file(2 * PAGE);
    char *memory = map_file(fd, 2 * PAGE, MAP_SHARED);
    close(fd);
    OK(unlink(file_name()));
    CHECK_EQ(peek(memory + PAGE), 'b');
}

CASE(a_mapping_can_be_the_buffer_for_its_own_file)
{
    int fd = new_file(4 * PAGE);
    char *memory = map_file(fd, 4 * PAGE, MAP_SHARED);
    CHECK_EQ(pwrite(fd, memory, PAGE, PAGE), PAGE);
    CHECK_EQ(pread(fd, memory + 2 * PAGE, PAGE, 3 * PAGE), PAGE);
    CHECK_FILLED(memory, 2 * PAGE, 'a');
    CHECK_FILLED(memory + 2 * PAGE, 2 * PAGE, 'd');
}

CASE(offsets_beyond_four_gigabytes_work)
{
    int fd = new_object(64 * GIB);
    put_byte(fd, 33 * GIB, 'x');
    char *memory = OK(mmap(NULL, 2 * PAGE, READ_WRITE, MAP_SHARED, fd, 33 * GIB));
    CHECK_EQ(peek(memory), 'x');
    poke(memory + PAGE, 'y');
    CHECK_EQ(byte_at(fd, 33 * GIB + PAGE), 'y');
    CHECK_EQ(byte_at(fd, GIB), 0);
}

CASE(mapping_leaves_the_position_and_the_size_alone)
{
    int fd = new_file(100);
    OK(lseek(fd, 7, SEEK_SET));
    poke(map_file(fd, 4 * PAGE, MAP_SHARED) + 200, 'x');
    CHECK_EQ(lseek(fd, 0, SEEK_CUR), 7);
    CHECK_EQ(stat_of(fd).st_size, 100);
}

CASE(mapping_and_writing_update_the_times)
{
    int fd = new_object(PAGE);
    backdate(fd);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    CHECK_NE(stat_of(fd).st_atime, LONG_AGO);
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
    poke(memory, 'x');
    OK(msync(memory, PAGE, MS_SYNC));
    CHECK_NE(stat_of(fd).st_mtime, LONG_AGO);
}
