// What shmat and shmdt record, and how attachments fare across fork, exec, exit and removal.
#include "../support/process.h"
#include "../support/segments.h"
#include <time.h>

CASE(shmat_records_the_time_the_caller_and_the_count)
{
    int id = new_segment(PAGE, 0600);
    IN_CHILD {
        time_t before = time(NULL);
        attach(id);
        struct shmid_ds status = segment_status(id);
        CHECK_GE(status.shm_atime, before);
        CHECK_LE(status.shm_atime, time(NULL) + 1);
        CHECK_EQ(status.shm_dtime, 0);
        CHECK_EQ(status.shm_lpid, getpid());
        CHECK_EQ(status.shm_cpid, getppid());
        CHECK_EQ(status.shm_nattch, 1);
    }
}

CASE(shmdt_records_the_time_the_caller_and_the_count)
{
    int id = new_segment(PAGE, 0600);
    char *memory = attach(id);
    IN_CHILD {
        time_t before = time(NULL);
        OK(shmdt(memory));
        struct shmid_ds status = segment_status(id);
        CHECK_GE(status.shm_dtime, before);
        CHECK_LE(status.shm_dtime, time(NULL) + 1);
        CHECK_EQ(status.shm_lpid, getpid());
        CHECK_EQ(status.shm_nattch, 1);
    }
}

CASE(fork_inherits_and_exit_detaches)
{
    int id = new_segment(PAGE, 0600);
    char *memory = attach(id);
    IN_CHILD {
        CHECK_EQ(segment_status(id).shm_nattch, 2);
        poke(memory, 'x');
    }
    CHECK_EQ(peek(memory), 'x');
    CHECK_EQ(segment_status(id).shm_nattch, 1);
}

CASE(exit_and_death_do_not_destroy)
{
    int id = new_segment(PAGE, 0600);
    IN_CHILD_KILLED_BY(SIGKILL) {
        poke(attach(id), 'x');
        raise(SIGKILL);
    }
    CHECK_EQ(segment_status(id).shm_nattch, 0);
    CHECK_EQ(peek(attach(id)), 'x');
}

AFTER_EXEC(find_it_detached_but_intact)
{
    int id = atoi(case_argument);
    CHECK_EQ(segment_status(id).shm_nattch, 0);
    CHECK_EQ(peek(attach(id)), 'x');
}

CASE(exec_detaches_but_does_not_destroy)
{
    int id = new_segment(PAGE, 0600);
    IN_CHILD {
        poke(attach(id), 'x');
        exec_case("find_it_detached_but_intact", id);
    }
}

CASE(a_segment_marked_for_deletion_can_still_be_attached)
{
    int id = new_keyed_segment(own_key(), PAGE, 0600);
    poke(attach(id), 'x');
    OK(shmctl(id, IPC_RMID, NULL));
    CHECK_EQ(segment_status(id).shm_perm.mode, SHM_DEST | 0600);
    CHECK_FAILS(shmget(own_key(), 0, 0), ENOENT);
    CHECK_EQ(peek(attach(id)), 'x');
}

CASE(the_last_detach_deletes_a_marked_segment)
{
    int id = new_segment(PAGE, 0600);
    char *first = attach(id);
    char *second = attach(id);
    OK(shmctl(id, IPC_RMID, NULL));
    OK(shmdt(first));
    CHECK_EQ(segment_status(id).shm_nattch, 1);
    OK(shmdt(second));
    CHECK_FAILS(shmat(id, NULL, 0), EINVAL);
}

CASE(the_last_exit_deletes_a_marked_segment)
{
    int id = new_segment(PAGE, 0600);
    IN_CHILD {
        attach(id);
        OK(shmctl(id, IPC_RMID, NULL));
    }
    CHECK_FAILS(shmat(id, NULL, 0), EINVAL);
}

CASE(munmap_detaches_too)
{
    int id = new_segment(PAGE, 0600);
    OK(munmap(attach(id), PAGE));
    CHECK_EQ(segment_status(id).shm_nattch, 0);
}

CASE(remapping_all_of_the_last_attachment_ends_a_marked_segment)
{
    int id = new_segment(2 * PAGE, 0600);
    char *memory = attach(id);
    OK(remap_file_pages(memory, 2 * PAGE, 0, 0, 0));
    OK(shmctl(id, IPC_RMID, NULL));
    char *second = attach(id);
    OK(remap_file_pages(memory, 2 * PAGE, 0, 0, 0));
    OK(shmdt(second));
    CHECK_EQ(remap_file_pages(memory, 2 * PAGE, 0, 0, 0), -1);
    CHECK(errno == EINVAL || errno == EIDRM);
    CHECK_UNMAPPED(memory);
    CHECK_FAILS(shmat(id, NULL, 0), EINVAL);
}
