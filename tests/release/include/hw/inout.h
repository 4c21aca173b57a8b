/* QNX's port I/O. These are the real instructions: without I/O privilege they raise SIGSEGV.
 *
 * Each is a compiler barrier, because a device may read or write memory in response. */
#ifndef PAGELAB_HW_INOUT_H
#define PAGELAB_HW_INOUT_H
#pragma GCC system_header

#include <stdint.h>

static __inline__ uint8_t in8(uintptr_t __port)
{
    uint8_t __value;

    __asm__ __volatile__("inb %1, %0" : "=a"(__value) : "d"((uint16_t)__port) : "memory");
    return __value;
}

static __inline__ void out8(uintptr_t __port, uint8_t __value)
{
    __asm__ __volatile__("outb %0, %1" : : "a"(__value), "d"((uint16_t)__port) : "memory");
}

static __inline__ uint16_t in16(uintptr_t __port)
{
    uint16_t __value;

    __asm__ __volatile__("inw %1, %0" : "=a"(__value) : "d"((uint16_t)__port) : "memory");
    return __value;
}

static __inline__ void out16(uintptr_t __port, uint16_t __value)
{
    __asm__ __volatile__("outw %0, %1" : : "a"(__value), "d"((uint16_t)__port) : "memory");
}

static __inline__ uint32_t in32(uintptr_t __port)
{
    uint32_t __value;

    __asm__ __volatile__("inl %1, %0" : "=a"(__value) : "d"((uint16_t)__port) : "memory");
    return __value;
}

static __inline__ void out32(uintptr_t __port, uint32_t __value)
{
    __asm__ __volatile__("outl %0, %1" : : "a"(__value), "d"((uint16_t)__port) : "memory");
}

#endif
