// shmget: keys, sizes and permissions.
#include "../support/process.h"
#include "../support/segments.h"
#include <time.h>

CASE(a_new_segment_is_zero_and_describes_its_creator)
{
    umask(0777);
    time_t before = time(NULL);
    int id = new_segment(PAGE + 1, 0640);
    struct shmid_ds status = segment_status(id);
    CHECK_EQ(status.shm_segsz, PAGE + 1);
    CHECK_EQ(status.shm_perm.mode, 0640);
    CHECK_EQ(status.shm_perm.uid, geteuid());
    CHECK_EQ(status.shm_perm.cuid, geteuid());
    CHECK_EQ(status.shm_perm.gid, getegid());
    CHECK_EQ(status.shm_perm.cgid, getegid());
    CHECK_EQ(status.shm_cpid, getpid());
    CHECK_EQ(status.shm_lpid, 0);
    CHECK_EQ(status.shm_nattch, 0);
    CHECK_EQ(status.shm_atime, 0);
    CHECK_EQ(status.shm_dtime, 0);
    CHECK_GE(status.shm_ctime, before);
    CHECK_FILLED(attach(id), 2 * PAGE, 0);
}

CASE(ipc_private_is_new_each_time)
{
    CHECK_NE(new_segment(PAGE, 0600), new_segment(PAGE, 0600));
}

CASE(a_key_finds_its_segment)
{
    key_t key = own_key();
    CHECK_FAILS(shmget(key, PAGE, 0600), ENOENT);
    int id = new_keyed_segment(key, 100, 0600);
    CHECK_EQ(shmget(key, 0, 0), id);
    CHECK_EQ(shmget(key, 100, IPC_CREAT | 0600), id);
    CHECK_FAILS(shmget(key, 100, IPC_CREAT | IPC_EXCL | 0600), EEXIST);
    CHECK_FAILS(shmget(key, 101, 0600), EINVAL);
}

CASE(removal_frees_the_key_and_retires_the_id)
{
    int id = new_keyed_segment(own_key(), PAGE, 0600);
    OK(shmctl(id, IPC_RMID, NULL));
    CHECK_FAILS(shmget(own_key(), 0, 0), ENOENT);
    CHECK_NE(new_keyed_segment(own_key(), PAGE, 0600), id);
    CHECK_FAILS(shmat(id, NULL, 0), EINVAL);
}

CASE(impossible_sizes)
{
    CHECK_FAILS(shmget(IPC_PRIVATE, 0, 0600), EINVAL);
    CHECK_FAILS(shmget(IPC_PRIVATE, SIZE_MAX, 0600), EINVAL);
}

CASE(the_requested_permissions_must_be_granted)
{
    drop_root();
    int id = new_keyed_segment(own_key(), PAGE, 0400);
    CHECK_EQ(shmget(own_key(), 0, 0400), id);
    CHECK_FAILS(shmget(own_key(), 0, 0600), EACCES);
}
