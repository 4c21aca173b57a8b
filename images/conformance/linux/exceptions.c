// Each processor exception becomes the right signal, with its code, address and registers.
#include "../support/memory.h"
#include "../support/process.h"
#include <ucontext.h>

static siginfo_t seen;
static mcontext_t registers;

// Resumes two bytes on, with 42 in rax.
static void skip_instruction(int signal, siginfo_t *info, void *context)
{
    mcontext_t *interrupted = &((ucontext_t *)context)->uc_mcontext;
    seen = *info;
    registers = *interrupted;
    interrupted->gregs[REG_RIP] += signal == SIGTRAP ? 1 : 2;
    interrupted->gregs[REG_RAX] = 42;
}

// Runs an instruction of two bytes with `operand` in rcx, and checks what the handler saw.
#define CHECK_RAISES(instruction, operand, signal, code)                                           \
    do {                                                                                           \
        struct sigaction action = {.sa_sigaction = skip_instruction, .sa_flags = SA_SIGINFO};      \
        long rax = 0;                                                                              \
        OK(sigaction(signal, &action, NULL));                                                      \
        __asm__ volatile(instruction : "+a"(rax) : "c"((long)(operand)) : "rdx", "memory");        \
        CHECK_EQ(rax, 42);                                                                         \
        CHECK_EQ(seen.si_signo, signal);                                                           \
        CHECK_EQ(seen.si_code, code);                                                              \
        CHECK_EQ(registers.gregs[REG_RCX], operand);                                               \
    } while (0)

#define LOAD "movb (%%rcx), %%al"
#define STORE "movb %%al, (%%rcx)"
#define WAS_A_WRITE 2

CASE(a_page_fault_gives_the_exact_address_and_the_kind_of_access)
{
    char *addr = free_range(PAGE) + 123;
    CHECK_RAISES(LOAD, addr, SIGSEGV, SEGV_MAPERR);
    CHECK_EQ(seen.si_addr, addr);
    CHECK_EQ(registers.gregs[REG_CR2], addr);
    CHECK_EQ(registers.gregs[REG_TRAPNO], 14);
    CHECK_EQ(registers.gregs[REG_ERR] & WAS_A_WRITE, 0);
    map_at(page_of(addr), PAGE, PROT_READ, PRIVATE_ANON);
    CHECK_RAISES(STORE, addr, SIGSEGV, SEGV_ACCERR);
    CHECK_EQ(registers.gregs[REG_ERR] & WAS_A_WRITE, WAS_A_WRITE);
}

CASE(an_access_across_two_pages_names_the_one_that_faulted)
{
    char *end = map_private(PAGE) + PAGE;
    CHECK_RAISES("movl %%eax, (%%rcx)", end - 2, SIGSEGV, SEGV_MAPERR);
    CHECK_EQ(seen.si_addr, end);
}

CASE(null_and_the_upper_half_are_unmapped)
{
    CHECK_UNMAPPED(NULL);
    CHECK_UNMAPPED((void *)0xffffa00000000000);
}

CASE(a_non_canonical_address_or_a_privileged_instruction_has_no_address)
{
    CHECK_RAISES(LOAD, 1UL << 62, SIGSEGV, SI_KERNEL);
    CHECK_EQ(seen.si_addr, NULL);
    CHECK_RAISES("hlt; nop", 0, SIGSEGV, SI_KERNEL);
    CHECK_RAISES("inb $0x80, %%al", 0, SIGSEGV, SI_KERNEL);
}

CASE(an_invalid_instruction)
{
    CHECK_RAISES("ud2", 0, SIGILL, ILL_ILLOPN);
    CHECK_EQ(seen.si_addr, registers.gregs[REG_RIP]);
}

CASE(division_by_zero)
{
    CHECK_RAISES("divl %%ecx", 0, SIGFPE, FPE_INTDIV);
    CHECK_EQ(seen.si_addr, registers.gregs[REG_RIP]);
}

CASE(a_breakpoint)
{
    CHECK_RAISES("int3; nop", 0, SIGTRAP, SI_KERNEL);
}

CASE(a_fault_kills_even_if_its_signal_is_ignored_or_blocked)
{
    char *hole = free_range(PAGE);
    IN_CHILD_KILLED_BY(SIGSEGV) {
        signal(SIGSEGV, SIG_IGN);
        peek(hole);
    }
    IN_CHILD_KILLED_BY(SIGSEGV) {
        sigset_t all;
        sigfillset(&all);
        OK(sigprocmask(SIG_BLOCK, &all, NULL));
        fault_of(read_from, hole);
    }
}

CASE(a_forged_signal_frame_kills_only_its_process)
{
    char *frame = map_private(4 * PAGE);
    memset(frame, 0xff, 4 * PAGE);
    const char *stacks[] = {frame + 2 * PAGE, NULL};
    for (size_t i = 0; i < COUNT(stacks); i++)
        IN_CHILD_KILLED_BY(SIGSEGV) {
            __asm__ volatile("mov %0, %%rsp; syscall" : : "r"(stacks[i]), "a"(SYS_rt_sigreturn));
        }
}

static void load_misaligned_under_check(void *buffer)
{
    __asm__ volatile("sub $128, %%rsp; pushfq; orl $0x40000, (%%rsp); popfq\n"
                     // A system call in between must neither trip on the flag nor clear it.
                     "mov $39, %%eax; syscall\n"
                     "movl 1(%0), %%eax\n"
                     "pushfq; andl $~0x40000, (%%rsp); popfq; add $128, %%rsp"
                     :
                     : "r"(buffer)
                     : "rax", "rcx", "r11", "memory", "cc");
}

static bool kernel_enables_alignment_checks(void)
{
    unsigned long cr0;
    __asm__ volatile("smsw %0" : "=r"(cr0));
    return cr0 >> 18 & 1;
}

CASE(a_misaligned_load_raises_sigbus_under_the_alignment_check_flag)
{
    pid_t child = OK(fork());
    if (child == 0) {
        load_misaligned_under_check(map_private(PAGE));
        _exit(0);
    }
    int status;
    OK(waitpid(child, &status, 0));
    // QEMU's emulated CPU ignores the flag, even though the kernel has turned the check on.
    skip_unless(status != 0 || !kernel_enables_alignment_checks(), "a CPU that checks alignment");
    CHECK_EQ(WTERMSIG(status), SIGBUS);
}
