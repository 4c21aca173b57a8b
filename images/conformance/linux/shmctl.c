// shmctl: every command.
#include "../support/proc.h"
#include "../support/process.h"
#include "../support/segments.h"

#ifndef SHM_STAT_ANY
#define SHM_STAT_ANY 15
#endif

// The index that `command` knows the segment by, or -1.
static int index_of(int id, int command)
{
    struct shm_info usage;
    struct shmid_ds status;
    for (int index = OK(shmctl(0, SHM_INFO, (struct shmid_ds *)&usage)); index >= 0; index--)
        if (shmctl(index, command, &status) == id)
            return index;
    return -1;
}

CASE(ipc_stat_needs_read_permission)
{
    drop_root();
    struct shmid_ds status;
    CHECK_FAILS(shmctl(new_segment(PAGE, 0200), IPC_STAT, &status), EACCES);
}

CASE(ipc_set_changes_only_the_owner_and_the_mode)
{
    int id = new_segment(PAGE, 0600);
    struct shmid_ds wanted = segment_status(id);
    wanted.shm_perm.uid = NOBODY;
    wanted.shm_perm.gid = NOBODY;
    wanted.shm_perm.cuid = 1;
    wanted.shm_perm.mode = SHM_DEST | 0644;
    wanted.shm_segsz = 1;
    OK(shmctl(id, IPC_SET, &wanted));

    struct shmid_ds status = segment_status(id);
    CHECK_EQ(status.shm_perm.uid, NOBODY);
    CHECK_EQ(status.shm_perm.gid, NOBODY);
    CHECK_EQ(status.shm_perm.cuid, geteuid());
    CHECK_EQ(status.shm_perm.mode, 0644);
    CHECK_EQ(status.shm_segsz, PAGE);
}

CASE(only_the_owner_may_change_remove_or_lock)
{
    needs_root();
    int id = new_segment(PAGE, 0666);
    struct shmid_ds status = segment_status(id);
    IN_CHILD {
        drop_root();
        CHECK_FAILS(shmctl(id, IPC_SET, &status), EPERM);
        CHECK_FAILS(shmctl(id, IPC_RMID, NULL), EPERM);
        CHECK_FAILS(shmctl(id, SHM_LOCK, NULL), EPERM);
        CHECK_FAILS(shmctl(id, SHM_UNLOCK, NULL), EPERM);
    }
    status.shm_perm.uid = NOBODY;
    OK(shmctl(id, IPC_SET, &status));
    drop_root();
    OK(shmctl(id, IPC_RMID, NULL));
}

CASE(shm_lock_sets_a_mode_bit_and_faults_nothing_in)
{
    int id = new_segment(PAGE, 0600);
    OK(shmctl(id, SHM_LOCK, NULL));
    CHECK_EQ(segment_status(id).shm_perm.mode, SHM_LOCKED | 0600);
    CHECK_EQ(resident_pages(attach(id), PAGE), 0);
    OK(shmctl(id, SHM_UNLOCK, NULL));
    CHECK_EQ(segment_status(id).shm_perm.mode, 0600);
}

CASE(shm_lock_obeys_the_lock_limit)
{
    drop_root();
    int id = new_segment(2 * PAGE, 0600);
    set_limit(RLIMIT_MEMLOCK, PAGE);
    CHECK_FAILS(shmctl(id, SHM_LOCK, NULL), ENOMEM);
    set_limit(RLIMIT_MEMLOCK, 0);
    CHECK_FAILS(shmctl(id, SHM_LOCK, NULL), EPERM);
}

CASE(ipc_info_agrees_with_proc_sys)
{
    struct shminfo limits;
    OK(shmctl(0, IPC_INFO, (struct shmid_ds *)&limits));
    CHECK_EQ(limits.shmmin, 1);
    CHECK_EQ(limits.shmmax, read_number("/proc/sys/kernel/shmmax"));
    CHECK_EQ(limits.shmmni, read_number("/proc/sys/kernel/shmmni"));
    CHECK_EQ(limits.shmall, read_number("/proc/sys/kernel/shmall"));
}

CASE(shm_info_counts_segments_and_pages)
{
    stamp(attach(new_segment(5 * PAGE, 0600)), 3 * PAGE, 1);
    struct shm_info usage;
    OK(shmctl(0, SHM_INFO, (struct shmid_ds *)&usage));
    CHECK_GE(usage.used_ids, 1);
    CHECK_GE(usage.shm_tot, 5);
    CHECK_GE(usage.shm_rss + usage.shm_swp, 3);
}

CASE(shm_stat_needs_read_permission_and_shm_stat_any_does_not)
{
    drop_root();
    CHECK_GE(index_of(new_segment(PAGE, 0400), SHM_STAT), 0);
    int index = OK(index_of(new_segment(PAGE, 0), SHM_STAT_ANY));
    struct shmid_ds status;
    CHECK_FAILS(shmctl(index, SHM_STAT, &status), EACCES);
}

CASE(proc_sysvipc_lists_the_segment)
{
    int id = new_keyed_segment(own_key(), 5000, 0640);
    attach(id);
    int key = 0;
    int listed_id = -1;
    unsigned mode;
    long size;
    int creator;
    int attached;
    for (const char *line = read_text("/proc/sysvipc/shm"); key != own_key();) {
        CHECK(line = next_line(line));
        CHECK_EQ(sscanf(line, "%d %d %o %ld %d %*d %d", &key, &listed_id, &mode, &size, &creator,
                        &attached),
                 6);
    }
    CHECK_EQ(listed_id, id);
    CHECK_EQ(mode, 0640);
    CHECK_EQ(size, 5000);
    CHECK_EQ(creator, getpid());
    CHECK_EQ(attached, 1);
}

CASE(bad_arguments)
{
    int id = new_segment(PAGE, 0600);
    struct shmid_ds status;
    CHECK_FAILS(shmctl(id, 99, &status), EINVAL);
    CHECK_FAILS(shmctl(-1, IPC_STAT, &status), EINVAL);
    CHECK_FAILS(shmctl(INT32_MAX, IPC_RMID, NULL), EINVAL);
    CHECK_FAILS(shmctl(id, IPC_STAT, NULL), EFAULT);
    CHECK_FAILS(shmctl(id, IPC_SET, NULL), EFAULT);
}
