// Children: their statuses, stopping and continuing, groups, and preemption.
#include "../support/memory.h"
#include "../support/process.h"

static pid_t start_sleeper(void)
{
    pid_t child = OK(fork());
    while (child == 0)
        pause();
    return child;
}

static pid_t start_and_exit(int status)
{
    pid_t child = OK(fork());
    if (child == 0)
        _exit(status);
    return child;
}

CASE(the_low_byte_of_the_status_is_reported_once)
{
    pid_t child = start_and_exit(0x1234);
    CHECK_EQ(wait_for(child), 0x3400);
    CHECK_FAILS(waitpid(child, NULL, 0), ECHILD);
}

CASE(waitid_can_look_without_reaping)
{
    pid_t child = start_and_exit(7);
    siginfo_t info;
    OK(waitid(P_PID, child, &info, WEXITED | WNOWAIT));
    CHECK_EQ(info.si_pid, child);
    CHECK_EQ(info.si_code, CLD_EXITED);
    CHECK_EQ(info.si_status, 7);
    OK(kill(child, 0));
    CHECK_EQ(waitpid(-1, NULL, WNOHANG), child);
}

CASE(sigchld_describes_the_end)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGCHLD);
    OK(sigprocmask(SIG_BLOCK, &set, NULL));
    pid_t child = start_sleeper();
    OK(kill(child, SIGTERM));
    siginfo_t info;
    CHECK_EQ(sigwaitinfo(&set, &info), SIGCHLD);
    CHECK_EQ(info.si_pid, child);
    CHECK_EQ(info.si_code, CLD_KILLED);
    CHECK_EQ(info.si_status, SIGTERM);
}

CASE(ignoring_sigchld_leaves_no_zombie)
{
    signal(SIGCHLD, SIG_IGN);
    start_and_exit(0);
    CHECK_FAILS(wait(NULL), ECHILD);
}

CASE(stopping_and_continuing_are_reported)
{
    pid_t child = start_sleeper();
    int status;
    CHECK_EQ(waitpid(child, &status, WNOHANG), 0);
    OK(kill(child, SIGSTOP));
    CHECK_EQ(waitpid(child, &status, WUNTRACED), child);
    CHECK(WIFSTOPPED(status) && WSTOPSIG(status) == SIGSTOP);
    OK(kill(child, SIGCONT));
    CHECK_EQ(waitpid(child, &status, WCONTINUED), child);
    CHECK(WIFCONTINUED(status));
    OK(kill(child, SIGSTOP));
    OK(kill(child, SIGKILL));
    CHECK_EQ(wait_for(child), SIGKILL);
}

CASE(a_group_is_signalled_and_awaited_together)
{
    pid_t leader = start_sleeper();
    pid_t member = start_sleeper();
    OK(setpgid(leader, 0));
    OK(setpgid(member, leader));
    CHECK_EQ(getpgid(member), leader);
    OK(kill(-leader, SIGTERM));
    OK(waitpid(-leader, NULL, 0));
    OK(waitpid(-leader, NULL, 0));
    CHECK_FAILS(kill(-leader, 0), ESRCH);
}

CASE(setsid_makes_a_session_and_a_group)
{
    IN_CHILD {
        CHECK_EQ(setsid(), getpid());
        CHECK_EQ(getsid(0), getpid());
        CHECK_EQ(getpgrp(), getpid());
        CHECK_FAILS(setsid(), EPERM);
    }
}

CASE(an_orphan_gets_a_new_parent)
{
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        pid_t parent = getpid();
        if (OK(fork()) == 0) {
            hear(peer);
            tell(peer, getppid() != parent);
        }
        _exit(0);
    }
    CHECK_EQ(wait_for(peer.pid), 0);
    tell(peer, 0);
    CHECK_EQ(hear(peer), true);
}

CASE(a_process_that_never_yields_is_preempted)
{
    char *turn = map_shared(PAGE);
    pid_t child = OK(fork());
    if (child == 0)
        for (;;)
            poke(turn, 1);
    while (peek(turn) == 0)
        continue;
    OK(kill(child, SIGKILL));
    CHECK_EQ(wait_for(child), SIGKILL);
}
