#include "host/kernel/ksm.h"

#include "host/kernel/kernel_files.h"
#include "host/kernel/knob.h"

#include <string.h>
#include <unistd.h>

/* In /proc/PID/stat, counted from the state that follows the name. */
#define SYSTEM_TICKS_COLUMN 12

struct ksm_reading ksm_read(const char *root)
{
    g_autofree char *scans = kernel_file_read(root, KNOB_KSM "/full_scans");
    g_autofree char *advisor = kernel_file_read(root, KNOB_KSM "/advisor_mode");
    g_autofree char *proc = g_build_filename(root, "proc", NULL);
    g_autoptr(GDir) processes = g_dir_open(proc, 0, NULL);
    struct ksm_reading reading = {.full_scans = kernel_text_column(scans, 0)};

    if (!scans)
        reading.obstacle = "this kernel has no KSM";
    else if (advisor && !strstr(advisor, "[none]"))
        reading.obstacle = "the kernel's advisor drives KSM";
    for (const char *pid; processes && (pid = g_dir_read_name(processes));) {
        g_autofree char *name = g_build_filename(pid, "stat", NULL);
        g_autofree char *stat = g_ascii_isdigit(*pid) ? kernel_file_read(proc, name) : NULL;
        const char *ksmd = stat ? strstr(stat, " (ksmd) ") : NULL;
        if (ksmd)
            reading.cpu_ms += kernel_text_column(ksmd + strlen(" (ksmd) "), SYSTEM_TICKS_COLUMN) *
                              1000 / (uint64_t)sysconf(_SC_CLK_TCK);
        else if (stat && strstr(stat, " (ksmtuned) "))
            reading.obstacle = "ksmtuned drives KSM";
    }
    return reading;
}
