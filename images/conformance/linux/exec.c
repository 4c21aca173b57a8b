// execve: what the new program keeps, what it loses, and what cannot be run.
#include "../support/files.h"
#include "../support/process.h"
#include <limits.h>
#include <sys/auxv.h>

#define FAR_AWAY ((char *)0x200000000000)

AFTER_EXEC(find_no_mapping)
{
    CHECK_UNMAPPED(FAR_AWAY);
    CHECK_EQ(getpid(), atoi(case_argument));
}

CASE(mappings_go_and_the_pid_stays)
{
    poke(map_at(FAR_AWAY, PAGE, READ_WRITE, SHARED_ANON), 'x');
    exec_case("find_no_mapping", getpid());
}

AFTER_EXEC(find_the_descriptors)
{
    CHECK_EQ(lseek(30, 0, SEEK_CUR), 7);
    CHECK_FAILS(fcntl(31, F_GETFD), EBADF);
}

CASE(descriptors_stay_unless_marked)
{
    int fd = OK(memfd_create("kept", 0));
    OK(lseek(fd, 7, SEEK_SET));
    OK(dup2(fd, 30));
    OK(dup3(fd, 31, O_CLOEXEC));
    exec_case("find_the_descriptors", 0);
}

AFTER_EXEC(find_the_signal_state)
{
    sigset_t pending;
    stack_t stack;
    OK(sigpending(&pending));
    OK(sigaltstack(NULL, &stack));
    CHECK_EQ(signal(SIGUSR1, SIG_DFL), SIG_DFL);
    CHECK_EQ(signal(SIGUSR2, SIG_DFL), SIG_IGN);
    CHECK(sigismember(&pending, SIGTERM));
    CHECK_EQ(stack.ss_flags, SS_DISABLE);
}

CASE(handlers_go_but_masks_and_pending_signals_stay)
{
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGTERM);
    OK(sigprocmask(SIG_BLOCK, &blocked, NULL));
    OK(kill(getpid(), SIGTERM));
    signal(SIGUSR1, exit);
    signal(SIGUSR2, SIG_IGN);
    OK(sigaltstack(&(stack_t){.ss_sp = map_private(MIB), .ss_size = MIB}, NULL));
    exec_case("find_the_signal_state", 0);
}

AFTER_EXEC(find_the_arguments)
{
    CHECK_EQ(strlen(case_argument), 100 * KIB);
    CHECK_TEXT(getenv("GREETING"), "a b");
    CHECK_EQ(environ[1], NULL);
    CHECK_EQ(getauxval(AT_PAGESZ), PAGE);
    CHECK_EQ(getauxval(AT_EUID), geteuid());
    CHECK_TEXT((char *)getauxval(AT_EXECFN), "/proc/self/exe");
    CHECK_CAN(READ, (char *)getauxval(AT_RANDOM) + 15);
}

CASE(arguments_and_the_environment_arrive)
{
    char *long_argument = memset(map_private(MIB), 'x', 100 * KIB);
    OK(execle("/proc/self/exe", "name", "find_the_arguments", long_argument, NULL,
              (char *[]){"GREETING=a b", NULL}));
}

static void write_program(const char *text, mode_t mode)
{
    int fd = new_file(0);
    OK(dprintf(fd, "%s", text));
    OK(fchmod(fd, mode));
    close(fd);
}

AFTER_EXEC(interpret)
{
    CHECK_EQ(strncmp(case_argument, "/tmp/pagelab-check-", 19), 0);
}

CASE(a_script_is_given_to_its_interpreter)
{
    write_program("#! /proc/self/exe  interpret \nignored\n", 0700);
    IN_CHILD OK(execl(file_name(), "script", NULL));
}

CASE(a_failed_exec_leaves_the_caller_whole)
{
    char *memory = memset(map_private(MIB), 'x', 200 * KIB);
    CHECK_FAILS(execl("/proc/self/exe", "name", memory, NULL), E2BIG);
    CHECK_FAILS(execl(file_name(), "name", NULL), ENOENT);
    CHECK_FAILS(execl("/tmp", "name", NULL), EACCES);
    write_program("plain text\n", 0600);
    CHECK_FAILS(execl(file_name(), "name", NULL), EACCES);
    write_program("plain text\n", 0700);
    CHECK_FAILS(execl(file_name(), "name", NULL), ENOEXEC);
    write_program("\177ELF\2\1\1", 0700);
    CHECK_FAILS(execl(file_name(), "name", NULL), ENOEXEC);
    write_program("#!/no/such/interpreter\n", 0700);
    CHECK_FAILS(execl(file_name(), "name", NULL), ENOENT);
    CHECK_FILLED(memory, 200 * KIB, 'x');
}
