// Running out of room for files ends in an error, and all of the room comes back.
#include "../../../images/conformance/support/scratch.h"

// Calls `add` until it fails, then undoes each success. Returns how many there were.
static long fill_and_empty(bool (*add)(long), void (*undo)(long))
{
    long count = 0;
    while (add(count))
        count++;
    CHECK(errno == ENOMEM || errno == ENOSPC);
    for (long i = count - 1; i >= 0; i--)
        undo(i);
    return count;
}

static void check_room_returns(bool (*add)(long), void (*undo)(long))
{
    enter_scratch();
    set_limit(RLIMIT_NOFILE, 1 << 20);
    long first = fill_and_empty(add, undo);
    CHECK_GE(first, 100);
    CHECK_GE(fill_and_empty(add, undo), first * 3 / 4);
}

static const char *long_name(long number)
{
    static char name[NAME_MAX];
    snprintf(name, sizeof name, "%0200ld", number);
    return name;
}

static bool add_file(long number)
{
    int fd = creat(long_name(number), 0600);
    return fd != -1 && close(fd) == 0;
}

static void remove_file(long number)
{
    OK(unlink(long_name(number)));
}

CASE(names)
{
    check_room_returns(add_file, remove_file);
}

#define FIRST_PIPE 10

static bool add_pipe(long number)
{
    static char page[PAGE];
    int ends[2];
    if (pipe(ends) == -1)
        return false;
    bool added = write(ends[1], page, PAGE) == PAGE && dup2(ends[0], FIRST_PIPE + number) != -1;
    close(ends[0]);
    close(ends[1]);
    return added;
}

static void close_pipe(long number)
{
    OK(close(FIRST_PIPE + number));
}

CASE(pipes)
{
    check_room_returns(add_pipe, close_pipe);
}

static int data_file;

static bool add_page(long number)
{
    return pwrite(data_file, "x", 1, number * PAGE) == 1;
}

static void remove_page(long number)
{
    OK(ftruncate(data_file, number * PAGE));
}

CASE(contents_of_a_file)
{
    data_file = new_file(0);
    check_room_returns(add_page, remove_page);
}
