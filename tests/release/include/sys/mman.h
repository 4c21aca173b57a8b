/* The C library's <sys/mman.h>, and what QNX, Solaris and AIX add to it.
 *
 * Define PAGELAB_LINUX_ONLY to leave the additions out. */
#pragma GCC system_header
#include_next <sys/mman.h>

#if !defined(PAGELAB_SYS_MMAN_H) && !defined(PAGELAB_LINUX_ONLY)
#define PAGELAB_SYS_MMAN_H

#include <sys/types.h>

/* Those systems always have these names; a strict C library hides them. */
#ifndef MAP_ANONYMOUS
#define MAP_ANONYMOUS 0x20
#endif
#ifndef MAP_ANON
#define MAP_ANON MAP_ANONYMOUS
#endif
#ifndef MAP_FILE
#define MAP_FILE 0
#endif
#ifndef MADV_NORMAL
#define MADV_NORMAL 0
#define MADV_RANDOM 1
#define MADV_SEQUENTIAL 2
#define MADV_WILLNEED 3
#define MADV_DONTNEED 4
#endif
#ifndef off64_t
typedef off_t off64_t;
#endif
#if !defined(mmap64) && !defined(__USE_LARGEFILE64)
#define mmap64 mmap
#endif

/* AIX: the opposite of MAP_FIXED. */
#define MAP_VARIABLE 0

#include <pagelab/qnx-mman.h>
#include <pagelab/solaris-mman.h>

#endif
