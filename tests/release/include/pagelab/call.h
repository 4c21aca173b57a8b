/* The system calls that pagelab adds to Linux's. On Linux itself each fails with ENOSYS. */
#ifndef PAGELAB_CALL_H
#define PAGELAB_CALL_H
#pragma GCC system_header

#define PAGELAB_SYS_SHM_CTL 0x7000
#define PAGELAB_SYS_MMAP_DEVICE_MEMORY 0x7001
#define PAGELAB_SYS_MEM_OFFSET 0x7002
#define PAGELAB_SYS_THREAD_CTL 0x7003
#define PAGELAB_SYS_PROCMGR_ABILITY 0x7004
#define PAGELAB_SYS_MEMCNTL 0x7005
#define PAGELAB_SYS_MEMINFO 0x7006
#define PAGELAB_SYS_PLOCK 0x7007
#define PAGELAB_SYS_PERSONALITY 0x7008
#define PAGELAB_SYS_CHECKPOINT 0x7009

#ifdef __cplusplus
#define PAGELAB_BEGIN_C extern "C" {
#define PAGELAB_END_C }
#else
#define PAGELAB_BEGIN_C
#define PAGELAB_END_C
#endif

PAGELAB_BEGIN_C

/* The C library's syscall(), under a name of our own: <unistd.h> declares it only with some
 * feature-test macros. Every argument must be a long or a pointer. */
extern long __pagelab_call(long __number, ...) __asm__("syscall");

PAGELAB_END_C

#endif
