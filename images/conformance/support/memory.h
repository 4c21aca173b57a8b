// Making mappings, touching them, and catching the faults that follow.
#pragma once

#include "../check.h"
#include <setjmp.h>

#define KIB 1024UL
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define TIB (1024 * GIB)
#define PAGE (4 * KIB)
#define LARGE_PAGE (2 * MIB)

#define READ_WRITE (PROT_READ | PROT_WRITE)
#define PRIVATE_ANON (MAP_PRIVATE | MAP_ANONYMOUS)
#define SHARED_ANON (MAP_SHARED | MAP_ANONYMOUS)

// Calls that some C libraries check or round before the kernel sees them.
#define raw_mmap(addr, len, prot, flags, fd, offset)                                               \
    ((void *)syscall(SYS_mmap, (long)(addr), (long)(len), (long)(prot), (long)(flags), (long)(fd), \
                     (long)(offset)))
#define raw_mprotect(addr, len, prot) syscall(SYS_mprotect, addr, (long)(len), (long)(prot))
#define raw_mremap(addr, len, new_len, flags, to)                                                  \
    ((void *)syscall(SYS_mremap, addr, (long)(len), (long)(new_len), (long)(flags), (long)(to)))
#define raw_brk(addr) ((char *)syscall(SYS_brk, (long)(addr)))

static inline char peek(const void *addr)
{
    return *(const volatile char *)addr;
}

static inline void poke(void *addr, char value)
{
    *(volatile char *)addr = value;
}

static inline char *align_up(const void *addr, size_t alignment)
{
    return (char *)(((uintptr_t)addr + alignment - 1) & -alignment);
}

static inline char *page_of(const void *addr)
{
    return (char *)((uintptr_t)addr & -PAGE);
}

// An address with `len` bytes free after it, and a free page on either side.
static inline char *free_range(size_t len)
{
    char *range = OK(mmap(NULL, len + 2 * PAGE, PROT_NONE, PRIVATE_ANON, -1, 0));
    OK(munmap(range, len + 2 * PAGE));
    return range + PAGE;
}

static inline char *map_at(void *addr, size_t len, int prot, int flags)
{
    return OK(mmap(addr, len, prot, flags | MAP_FIXED, -1, 0));
}

// These three have a hole on either side, so that they merge with nothing.
static inline char *map_private(size_t len)
{
    return map_at(free_range(len), len, READ_WRITE, PRIVATE_ANON);
}

static inline char *map_shared(size_t len)
{
    return map_at(free_range(len), len, READ_WRITE, SHARED_ANON);
}

static inline char *map_file(int fd, size_t len, int sharing)
{
    return OK(mmap(free_range(len), len, READ_WRITE, sharing | MAP_FIXED, fd, 0));
}

// Marks both ends of each page with its number and `seed`.
static inline void stamp(void *start, size_t len, uint32_t seed)
{
    for (size_t page = 0; page < len / PAGE; page++) {
        volatile uint64_t *words = (uint64_t *)((char *)start + page * PAGE);
        words[0] = words[PAGE / 8 - 1] = (uint64_t)seed << 32 | page;
    }
}

#define CHECK_STAMPED(start, len, seed) check_stamped(HERE, start, len, seed)

static inline void check_stamped(const char *file, int line, const void *start, size_t len,
                                 uint32_t seed)
{
    for (size_t page = 0; page < len / PAGE; page++) {
        const volatile uint64_t *words = (const uint64_t *)((const char *)start + page * PAGE);
        uint64_t expected = (uint64_t)seed << 32 | page;
        if (words[0] != expected || words[PAGE / 8 - 1] != expected)
            fail(file, line, "page %zu holds %#lx and %#lx, expected %#lx", page, words[0],
                 words[PAGE / 8 - 1], expected);
    }
}

#define CHECK_FILLED(start, len, byte) check_filled(HERE, start, len, byte)

static inline void check_filled(const char *file, int line, const char *start, size_t len,
                                char byte)
{
    for (size_t i = 0; i < len; i++)
        if (peek(start + i) != byte)
            fail(file, line, "byte %zu is %#hhx, expected %#hhx", i, peek(start + i), byte);
}

static inline size_t resident_pages(const void *start, size_t len)
{
    size_t resident = 0;
    for (size_t done = 0; done < len; done += MIB) {
        unsigned char pages[MIB / PAGE];
        size_t part = len - done < MIB ? len - done : MIB;
        OK(mincore((char *)start + done, part, pages));
        for (size_t page = 0; page < part / PAGE; page++)
            resident += pages[page] & 1;
    }
    return resident;
}

static inline bool is_mapped(const void *addr)
{
    unsigned char resident;
    return mincore(page_of(addr), PAGE, &resident) == 0;
}

enum access { READ, WRITE, EXECUTE };

// `signal` is 0 if there was no fault.
struct fault {
    int signal;
    int code;
    const void *addr;
};

static __thread sigjmp_buf fault_return;
static __thread struct fault last_fault;

static inline void record_fault(int signal, siginfo_t *info, void *context)
{
    (void)context;
    last_fault = (struct fault){signal, info->si_code, info->si_addr};
    siglongjmp(fault_return, 1);
}

// Runs `action`, and says how it faulted.
static inline struct fault fault_of(void (*action)(void *), void *argument)
{
    struct sigaction catcher = {.sa_sigaction = record_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    struct sigaction old_segv;
    struct sigaction old_bus;

    OK(sigaction(SIGSEGV, &catcher, &old_segv));
    OK(sigaction(SIGBUS, &catcher, &old_bus));
    last_fault = (struct fault){0};
    if (sigsetjmp(fault_return, 1) == 0)
        action(argument);
    OK(sigaction(SIGSEGV, &old_segv, NULL));
    OK(sigaction(SIGBUS, &old_bus, NULL));
    return last_fault;
}

static inline void read_from(void *addr)
{
    peek(addr);
}

static inline void overwrite(void *addr)
{
    poke(addr, '?');
}

// The byte keeps its value.
static inline void write_to(void *addr)
{
    __asm__ volatile("lock orb $0, (%0)" : : "r"(addr) : "memory", "cc");
}

static inline void jump_to(void *addr)
{
    ((void (*)(void))addr)();
}

#define CHECK_CAN(access, addr) check_access(HERE, access, addr, 0, 0)
#define CHECK_UNMAPPED(addr) check_access(HERE, READ, addr, SIGSEGV, SEGV_MAPERR)
#define CHECK_DENIED(access, addr) check_access(HERE, access, addr, SIGSEGV, SEGV_ACCERR)
#define CHECK_SIGBUS(access, addr) check_access(HERE, access, addr, SIGBUS, BUS_ADRERR)

static inline void check_access(const char *file, int line, enum access access, const void *addr,
                                int signal, int code)
{
    static const struct {
        const char *name;
        void (*action)(void *);
    } accesses[] = {{"reading", read_from}, {"writing", write_to}, {"executing", jump_to}};

    // Emulators run write_to() as a load and a store, and would report the load's fault.
    void (*action)(void *) = access == WRITE && signal ? overwrite : accesses[access].action;
    struct fault fault = fault_of(action, (void *)addr);
    if (fault.signal != signal || fault.code != code || (signal && fault.addr != addr))
        fail(file, line, "%s %p gave signal %d, code %d at %p, expected signal %d, code %d",
             accesses[access].name, addr, fault.signal, fault.code, fault.addr, signal, code);
}

// Writes a function that returns `value`.
static inline int (*write_function(void *addr, uint8_t value))(void)
{
    const uint8_t mov_eax_and_ret[] = {0xb8, value, 0, 0, 0, 0xc3};
    return (int (*)(void))memcpy(addr, mov_eax_and_ret, sizeof mov_eax_and_ret);
}
