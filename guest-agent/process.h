/* The guest's processes, and the frames behind their addresses. */
#ifndef BALLAST_AGENT_PROCESS_H
#define BALLAST_AGENT_PROCESS_H

#include <stddef.h>
#include <stdint.h>

#define PAGEMAP_PRESENT   (UINT64_C(1) << 63)
#define PAGEMAP_SWAPPED   (UINT64_C(1) << 62)
#define PAGEMAP_SHARED    (UINT64_C(1) << 61) /* of a file, or shared anonymous memory */
#define PAGEMAP_EXCLUSIVE (UINT64_C(1) << 56)
#define PAGEMAP_PFN       ((UINT64_C(1) << 55) - 1)

/*
 * Calls `visit` with the /proc folder of each process that has memory of its own, until that
 * returns an error. A process may be gone by the time of its visit.
 */
int process_for_each(int (*visit)(int dir, void *data), void *data);

/* Clears the accessed bits in a process's page tables, and the referenced flag of its pages. */
void process_clear_refs(int dir);

/* Looks `count` pages up in an open pagemap. An absent page gets frame number 0. */
int process_frames(int pagemap, uint64_t address, size_t count, uint64_t *pfns);

/* The same for pages of the agent. */
int process_own_frames(const void *address, size_t count, uint64_t *pfns);

#endif
