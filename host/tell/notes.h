/* Conditions for an operator. `status` lists them; the log tells when they change. */
#ifndef BALLAST_TELL_NOTES_H
#define BALLAST_TELL_NOTES_H

#include "host/tell/pools.h"

struct note {
    int level;
    const char *end; /* what to say when it is over; NULL for nothing */
    char *text;      /* NULL unless it holds */
};

/* A condition always has the same place in the list. */
typedef struct notes {
    size_t count;
    struct note list[NOTES_MOST];
} Notes;

struct notes notes_on_host(const struct snapshot *snapshot);
struct notes notes_on_group(const struct pool *group, const struct overrun *overrun);
struct notes notes_on_vm(const struct vm_snapshot *vm);
void notes_clear(struct notes *notes);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Notes, notes_clear)

/* Whether a VM is too new to be expected to answer. */
bool notes_vm_is_booting(const struct vm_snapshot *vm);

#endif
