// Signals: handlers, masks, queues, and the calls they interrupt.
#include "../support/memory.h"
#include "../support/process.h"
#include <sys/time.h>
#include <time.h>

// Not static, or the compiler would assume that raise() leaves them alone.
int handled;
siginfo_t last_info;
sigset_t mask_in_handler;
char *handler_stack;

static void handler(int signal, siginfo_t *info, void *context)
{
    (void)signal;
    (void)context;
    last_info = *info;
    handler_stack = __builtin_frame_address(0);
    sigprocmask(SIG_BLOCK, NULL, &mask_in_handler);
    handled++;
}

static void handle(int signal, int flags)
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags};
    sigaddset(&action.sa_mask, SIGWINCH);
    OK(sigaction(signal, &action, NULL));
}

static sigset_t mask(int how, int signal)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    OK(sigprocmask(how, &set, NULL));
    return set;
}

CASE(a_handler_learns_who_sent_the_signal_and_how)
{
    handle(SIGUSR1, 0);
    OK(kill(getpid(), SIGUSR1));
    CHECK_EQ(last_info.si_signo, SIGUSR1);
    CHECK_EQ(last_info.si_code, SI_USER);
    CHECK_EQ(last_info.si_pid, getpid());
    CHECK_EQ(last_info.si_uid, getuid());
    raise(SIGUSR1);
    CHECK_EQ(last_info.si_code, SI_TKILL);
    OK(sigqueue(getpid(), SIGUSR1, (union sigval){.sival_int = 42}));
    CHECK_EQ(last_info.si_code, SI_QUEUE);
    CHECK_EQ(last_info.si_value.sival_int, 42);
    CHECK_EQ((uintptr_t)handler_stack % 16, 0);
}

CASE(the_mask_grows_in_the_handler_and_returns_after_it)
{
    handle(SIGUSR1, 0);
    raise(SIGUSR1);
    CHECK(sigismember(&mask_in_handler, SIGUSR1) && sigismember(&mask_in_handler, SIGWINCH));
    handle(SIGUSR1, SA_NODEFER);
    raise(SIGUSR1);
    CHECK_EQ(handled, 2);
    CHECK(!sigismember(&mask_in_handler, SIGUSR1));
}

CASE(sa_resethand_works_once)
{
    handle(SIGUSR1, SA_RESETHAND);
    raise(SIGUSR1);
    IN_CHILD_KILLED_BY(SIGUSR1) raise(SIGUSR1);
}

CASE(blocked_signals_wait_and_only_realtime_ones_queue)
{
    const int signals[] = {SIGUSR1, SIGRTMIN};
    for (int i = 0; i < 2; i++) {
        handled = 0;
        handle(signals[i], 0);
        mask(SIG_BLOCK, signals[i]);
        OK(kill(getpid(), signals[i]));
        OK(kill(getpid(), signals[i]));
        sigset_t pending;
        OK(sigpending(&pending));
        CHECK(sigismember(&pending, signals[i]));
        CHECK_EQ(handled, 0);
        mask(SIG_UNBLOCK, signals[i]);
        CHECK_EQ(handled, i + 1);
    }
}

CASE(ignoring_discards_a_pending_signal)
{
    mask(SIG_BLOCK, SIGUSR1);
    raise(SIGUSR1);
    signal(SIGUSR1, SIG_IGN);
    handle(SIGUSR1, 0);
    mask(SIG_UNBLOCK, SIGUSR1);
    CHECK_EQ(handled, 0);
}

CASE(sigkill_cannot_be_caught_or_blocked)
{
    CHECK_FAILS(sigaction(SIGKILL, &(struct sigaction){.sa_handler = SIG_IGN}, NULL), EINVAL);
    IN_CHILD_KILLED_BY(SIGKILL) {
        mask(SIG_BLOCK, SIGKILL);
        raise(SIGKILL);
    }
}

CASE(sigsuspend_and_sigtimedwait_take_a_pending_signal)
{
    handle(SIGUSR1, 0);
    sigset_t only_usr1 = mask(SIG_BLOCK, SIGUSR1);
    sigset_t nothing;
    sigemptyset(&nothing);
    raise(SIGUSR1);
    CHECK_FAILS(sigsuspend(&nothing), EINTR);
    raise(SIGUSR1);
    CHECK_EQ(sigtimedwait(&only_usr1, NULL, &(struct timespec){0}), SIGUSR1);
    CHECK_FAILS(sigtimedwait(&only_usr1, NULL, &(struct timespec){0, 1000}), EAGAIN);
    CHECK_EQ(handled, 1);
}

CASE(sa_onstack_uses_the_alternate_stack)
{
    char *stack = map_private(64 * KIB);
    CHECK_FAILS(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = 100}, NULL), ENOMEM);
    OK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = 64 * KIB}, NULL));
    handle(SIGUSR1, SA_ONSTACK);
    raise(SIGUSR1);
    CHECK(stack < handler_stack && handler_stack < stack + 64 * KIB);
    handle(SIGUSR1, 0);
    raise(SIGUSR1);
    CHECK(handler_stack > stack + 64 * KIB);
}

static int ends[2];

static void write_a_byte(int signal)
{
    (void)signal;
    write(ends[1], "x", 1);
}

CASE(a_handler_interrupts_a_read_unless_it_has_sa_restart)
{
    char byte;
    OK(pipe(ends));
    handle(SIGALRM, 0);
    // The timer repeats, so one of its signals is sure to find the read asleep.
    OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL));
    CHECK_FAILS(read(ends[0], &byte, 1), EINTR);
    OK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = write_a_byte, .sa_flags = SA_RESTART},
                 NULL));
    CHECK_EQ(read(ends[0], &byte, 1), 1);
    CHECK_FAILS(nanosleep(&(struct timespec){1000, 0}, NULL), EINTR);
}

CASE(kill_checks_its_target)
{
    CHECK_FAILS(kill(INT32_MAX, 0), ESRCH);
    CHECK_FAILS(kill(getpid(), 65), EINVAL);
    needs_root();
    IN_CHILD {
        drop_root();
        CHECK_FAILS(kill(getppid(), 0), EPERM);
    }
}
