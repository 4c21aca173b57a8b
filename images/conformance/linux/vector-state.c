// Floating-point and vector registers survive calls, faults, switches, signals and fork.
#include "../support/memory.h"
#include "../support/process.h"
#include <sys/time.h>

#define DEFAULT_MXCSR 0x1f80
#define ROUND_TO_ZERO 0x6000
#define MOST_BYTES (32 * 64)

#define EACH_OF_16(step) ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n" step "\n.endr\n"
#define EACH_OF_32(step)                                                                           \
    EACH_OF_16(step) ".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n" step "\n.endr\n"

// Makes a call with the registers full, touches a page, then spins while *busy is not 0.
#define DISTURBANCE "syscall; orb $0, (%[page]); 1: cmpl $0, (%[busy]); jne 1b\n"

#define HOLD(load, store)                                                                          \
    __asm__ volatile(load DISTURBANCE store                                                        \
                     : "+a"(call)                                                                  \
                     : "D"((long)first), "S"((long)second), [before] "r"(before),                  \
                       [after] "r"(after), [page] "r"(page), [busy] "r"(&busy)                     \
                     : "rcx", "r11", "memory", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5",     \
                       "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13",         \
                       "xmm14", "xmm15")

static volatile int busy;

// Fills the widest registers there are, disturbs them, and checks them. Returns the call's result.
static long hold_registers(char seed, long call, int first, int second, char *page)
{
    char before[MOST_BYTES];
    char after[MOST_BYTES];
    for (int i = 0; i < MOST_BYTES; i++)
        before[i] = after[i] = seed + i % 251;

    if (__builtin_cpu_supports("avx512f"))
        HOLD(EACH_OF_32("vmovdqu64 \\n*64(%[before]), %%zmm\\n"),
             EACH_OF_32("vmovdqu64 %%zmm\\n, \\n*64(%[after])"));
    else if (__builtin_cpu_supports("avx"))
        HOLD(EACH_OF_16("vmovdqu \\n*32(%[before]), %%ymm\\n"),
             EACH_OF_16("vmovdqu %%ymm\\n, \\n*32(%[after])"));
    else
        HOLD(EACH_OF_16("movdqu \\n*16(%[before]), %%xmm\\n"),
             EACH_OF_16("movdqu %%xmm\\n, \\n*16(%[after])"));

    for (int i = 0; i < MOST_BYTES; i++) {
        CONTEXT("byte %d", i);
        CHECK_EQ(after[i], before[i]);
    }
    *context_text = '\0';
    return call;
}

static char *scratch;
static volatile unsigned handler_mxcsr;

static void clobber(int signal)
{
    (void)signal;
    handler_mxcsr = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(DEFAULT_MXCSR | 0x2000);
    __asm__ volatile("fninit");
    busy = 0;
    hold_registers(99, SYS_getpid, 0, 0, scratch);
}

CASE(across_a_call_and_a_page_fault)
{
    hold_registers(1, SYS_getpid, 0, 0, map_private(PAGE));
}

CASE(across_fork_and_copy_on_write)
{
    char *page = map_private(PAGE);
    memset(page, 'x', PAGE);
    pid_t child = OK(hold_registers(1, SYS_fork, 0, 0, page));
    if (child == 0)
        _exit(0);
    CHECK_EQ(wait_for(child), 0);
}

CASE(across_switches_between_processes)
{
    char *page = map_private(PAGE);
    pid_t child = OK(fork());
    for (int round = 0; round < 10; round++)
        hold_registers(child ? 1 : 2, SYS_sched_yield, 0, 0, page);
    if (child == 0)
        _exit(0);
    CHECK_EQ(wait_for(child), 0);
}

CASE(across_a_handler_run_by_a_call)
{
    scratch = map_private(PAGE);
    signal(SIGUSR1, clobber);
    hold_registers(1, SYS_kill, getpid(), SIGUSR1, scratch);
    CHECK_EQ(handler_mxcsr, DEFAULT_MXCSR);
}

CASE(across_a_handler_run_by_an_interrupt)
{
    scratch = map_private(PAGE);
    signal(SIGALRM, clobber);
    busy = 1;
    OK(setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 5000}}, NULL));
    hold_registers(1, SYS_getpid, 0, 0, scratch);
}

CASE(the_rounding_mode_and_the_x87_stack)
{
    scratch = map_private(PAGE);
    signal(SIGUSR1, clobber);
    __builtin_ia32_ldmxcsr(DEFAULT_MXCSR | ROUND_TO_ZERO);
    long number = 123456789;
    long call = SYS_kill;
    __asm__ volatile("fildq %1; syscall; fistpq %1"
                     : "+a"(call), "+m"(number)
                     : "D"(getpid()), "S"(SIGUSR1)
                     : "rcx", "r11", "memory");
    CHECK_EQ(number, 123456789);
    CHECK_EQ(handler_mxcsr, DEFAULT_MXCSR);
    CHECK_EQ(__builtin_ia32_stmxcsr(), DEFAULT_MXCSR | ROUND_TO_ZERO);
    IN_CHILD CHECK_EQ(__builtin_ia32_stmxcsr(), DEFAULT_MXCSR | ROUND_TO_ZERO);
}

AFTER_EXEC(find_the_default_mode)
{
    CHECK_EQ(__builtin_ia32_stmxcsr(), DEFAULT_MXCSR);
}

CASE(exec_resets_the_rounding_mode)
{
    __builtin_ia32_ldmxcsr(DEFAULT_MXCSR | ROUND_TO_ZERO);
    exec_case("find_the_default_mode", 0);
}
