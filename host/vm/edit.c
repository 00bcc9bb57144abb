/* Changes the settings in a VM's metadata. They take effect as any change does, by being read. */
#include "host/util/error.h"
#include "host/vm/private.h"

struct edit_job {
    struct vm_job base;
    char **changes;
    vm_edited edited;
    void *data;
    struct domain_facts *facts;
};

bool vm_may_edit(const struct vm *vm, GError **error)
{
    if (vm->host->dry_run)
        return util_fail(error, "this is a dry run, which changes no VM; edit the config instead");
    if (vm->host->stopping)
        return util_fail(error, "ballastd is stopping");
    if (!vm->attached || vm->host->libvirt_trouble || vm_hangs(vm))
        return util_fail(error, "libvirt does not answer for \"%s\" just now", vm->name);
    return !vm->reading.locked ||
           util_fail(error, "libvirt has a job running on \"%s\"; try again when that is over",
                     vm->name);
}

static void edit_work(struct job *base)
{
    struct edit_job *job = (struct edit_job *)base;
    struct domain *domain = vm_job_domain(&job->base);
    if (!domain || !domain_edit_policy(domain, (const char *const *)job->changes, &base->error))
        return;
    job->facts = domain_read_facts(domain, &base->error);
    g_prefix_error(&base->error, "the change is made, but: ");
}

static void edit_done(struct job *base)
{
    struct edit_job *job = (struct edit_job *)base;
    struct vm *vm = vm_of_job(base);

    if (job->facts && !vm->gone)
        vm_take_facts(vm, g_steal_pointer(&job->facts));
    job->edited(vm, job->data, base->error);
    domain_facts_unref(job->facts);
    g_strfreev(job->changes);
}

void vm_edit(struct vm *vm, char **changes, vm_edited edited, void *data)
{
    struct edit_job job = {
        .base.job = {.work = edit_work, .done = edit_done},
        .changes = changes,
        .edited = edited,
        .data = data,
    };
    vm_push(vm, VM_LIBVIRT_LANE, &job.base, sizeof(job));
}
