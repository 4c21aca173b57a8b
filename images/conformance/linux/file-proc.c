// /proc as a tree: listings, threads, zombies and settings.
#include "../support/proc.h"
#include "../support/scratch.h"
#include <dirent.h>
#include <pthread.h>
#include <sys/shm.h>

static bool lists(const char *path, long number)
{
    bool found = false;
    DIR *folder = opendir(path);
    CHECK(folder);
    for (struct dirent *entry; (entry = readdir(folder));)
        found |= atol(entry->d_name) == number;
    closedir(folder);
    return found;
}

static const char *path_of(pid_t pid, const char *name)
{
    static char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    return path;
}

static void *look_at_myself(void *unused)
{
    CHECK(lists("/proc/self/task", gettid()));
    CHECK(!lists("/proc", gettid()));
    CHECK_EQ(field(read_text("/proc/thread-self/status"), "Pid"), gettid());
    CHECK_EQ(field(read_text("/proc/thread-self/status"), "Tgid"), getpid());
    CHECK_EQ(field(read_text("/proc/self/status"), "Threads"), 2);
    write_file("/proc/thread-self/comm", "renamed");
    CHECK_TEXT(contents(path_of(gettid(), "comm")), "renamed\n");
    CHECK(strcmp(contents("/proc/self/comm"), "renamed\n") != 0);
    return unused;
}

CASE(threads_are_listed_under_their_process)
{
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, look_at_myself, NULL), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

CASE(a_zombie_is_listed_until_it_is_reaped)
{
    pid_t child = OK(fork());
    if (child == 0)
        _exit(0);
    siginfo_t info;
    OK(waitid(P_PID, child, &info, WEXITED | WNOWAIT));
    CHECK(lists("/proc", child));
    CHECK(strstr(read_text(path_of(child, "status")), "State:\tZ"));
    CHECK_TEXT(read_text(path_of(child, "cmdline")), "");
    CHECK_TEXT(read_text(path_of(child, "statm")), "0 0 0 0 0 0 0\n");
    int fd = OK(open(path_of(child, "stat"), O_RDONLY));
    CHECK_EQ(wait_for(child), 0);
    CHECK(!lists("/proc", child));
    CHECK_FAILS(read(fd, &info, 1), ESRCH);
}

CASE(stat_has_all_its_fields)
{
    int fields = 2;
    for (const char *at = strrchr(read_text("/proc/self/stat"), ')'); *at; at++)
        fields += *at == ' ';
    CHECK_EQ(fields, 52);
}

CASE(links_and_listings_follow_the_process)
{
    enter_scratch();
    CHECK_TEXT(link_target("/proc/self/cwd"), scratch_path);
    CHECK_TEXT(link_target("/proc/self/root"), "/");
    CHECK(!lists("/proc/self/fd", 77));
    OK(dup2(1, 77));
    CHECK(lists("/proc/self/fd", 77));
    CHECK_TEXT(read_text("/proc/self/cmdline"), program_invocation_name);
    set_limit(RLIMIT_NOFILE, 123);
    CHECK(strstr(read_text("/proc/self/limits"), "\nMax open files            123 "));
    write_file("/proc/self/coredump_filter", "0x7");
    IN_CHILD CHECK_TEXT(contents("/proc/self/coredump_filter"), "00000007\n");
}

CASE(settings_refuse_nonsense_and_take_effect)
{
    needs_root();
    skip_unless(in_pagelab(), "a machine of its own");
    const char *path = "/proc/sys/kernel/shmmax";
    unsigned long old = read_number(path);
    CHECK_FAILS(write(OK(open(path, O_WRONLY)), "-1", 2), EINVAL);
    CHECK_FAILS(write(OK(open(path, O_WRONLY)), "many", 4), EINVAL);
    CHECK_EQ(read_number(path), old);
    write_number(path, PAGE);
    CHECK_FAILS(shmget(IPC_PRIVATE, PAGE + 1, 0600), EINVAL);
    write_number(path, old);
    IN_CHILD {
        drop_root();
        CHECK_FAILS(open(path, O_WRONLY), EACCES);
    }
}

CASE(the_first_process_belongs_to_root)
{
    needs_root();
    drop_root();
    CHECK_FAILS(kill(1, 0), EPERM);
    CHECK_FAILS(sigqueue(1, 0, (union sigval){0}), EPERM);
}

CASE(a_link_does_not_keep_a_closed_file_open)
{
    OK(dup2(OK(open("/dev/null", O_RDONLY)), 20));
    for (int i = 0; i < 5000; i++) {
        int link = OK(open("/proc/self/fd/20", O_PATH | O_NOFOLLOW));
        OK(dup2(link, 20));
        close(link);
    }
    int link = OK(open("/proc/self/fd/20", O_PATH | O_NOFOLLOW));
    OK(close(20));
    char text[64];
    CHECK_FAILS(readlinkat(link, "", text, sizeof text), ENOENT);
}
