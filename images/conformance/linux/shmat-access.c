// shmat: read-only, read-write and executable attachments, and who may make them.
#include "../support/process.h"
#include "../support/segments.h"

CASE(one_segment_attached_both_ways)
{
    int id = new_segment(PAGE, 0600);
    char *writable = attach(id);
    char *readable = OK(shmat(id, NULL, SHM_RDONLY));
    CHECK_NE(readable, writable);
    poke(writable, 'x');
    CHECK_EQ(peek(readable), 'x');
    CHECK_DENIED(WRITE, readable);
    CHECK_FAILS(mprotect(readable, PAGE, READ_WRITE), EACCES);
}

CASE(read_permission_allows_only_shm_rdonly)
{
    drop_root();
    int id = new_segment(PAGE, 0466);
    CHECK_FAILS(shmat(id, NULL, 0), EACCES);
    OK(shmat(id, NULL, SHM_RDONLY));
}

CASE(there_is_no_write_only_attachment)
{
    drop_root();
    int id = new_segment(PAGE, 0200);
    CHECK_FAILS(shmat(id, NULL, 0), EACCES);
    CHECK_FAILS(shmat(id, NULL, SHM_RDONLY), EACCES);
}

CASE(the_group_and_others_have_their_own_bits)
{
    needs_root();
    int id = new_segment(PAGE, 0064);
    attach(id);
    IN_CHILD {
        OK(setuid(NOBODY));
        attach(id);
    }
    IN_CHILD {
        drop_root();
        CHECK_FAILS(shmat(id, NULL, 0), EACCES);
        OK(shmat(id, NULL, SHM_RDONLY));
    }
}

CASE(shm_exec_allows_execution)
{
    int id = new_segment(PAGE, 0700);
    char *data = attach(id);
    write_function(data, 42);
    CHECK_DENIED(EXECUTE, data);
    int (*function)(void) = (int (*)(void))OK(shmat(id, NULL, SHM_EXEC));
    CHECK_EQ(function(), 42);
}

CASE(shm_exec_needs_execute_permission)
{
    drop_root();
    CHECK_FAILS(shmat(new_segment(PAGE, 0600), NULL, SHM_EXEC), EACCES);
}

CASE(enomem_when_there_is_no_room_to_map)
{
    int id = new_segment(16 * MIB, 0600);
    set_limit(RLIMIT_AS, 8 * MIB);
    CHECK_FAILS(shmat(id, NULL, 0), ENOMEM);
    CHECK_EQ(segment_status(id).shm_nattch, 0);
}
