#include "host/util/words.h"

static const char *const actions[ACTION_KINDS] = {
    [ACTION_NONE] = "nothing",      [ACTION_BALLOON] = "balloon", [ACTION_DEFLATE] = "deflate",
    [ACTION_PAGE_OUT] = "page-out", [ACTION_EVICT] = "page-out",  [ACTION_PAGE_IN] = "page-in",
    [ACTION_SUSPEND] = "suspend",   [ACTION_RESUME] = "resume",   [ACTION_CAP] = "cap-cache",
    [ACTION_UNCAP] = "uncap-cache",
};

static const char *const host_states[HOST_STATES] = {
    [HOST_CALM] = "calm",
    [HOST_OVERCOMMITTED] = "overcommitted",
    [HOST_SHORT] = "short",
    [HOST_OVERLOADED] = "overloaded",
};

static const struct {
    const char *name;
    const char *clause;
} reasons[REASONS] = {
    [REASON_NONE] = {"none", "no reason"},
    [REASON_AHEAD] = {"ahead", "keeping headroom"},
    [REASON_SHORT] = {"short", "the host is running short"},
    [REASON_BUDGET] = {"budget", "the guests are at their budget"},
    [REASON_GROUP_MAX] = {"group-max", "its group is over its max"},
    [REASON_OVER_SHARE] = {"over-share", "it is over its share and the host thrashes"},
    [REASON_MAKE_ROOM] = {"make-room", "making room for the VMs that run"},
    [REASON_GAINED] = {"gained", "the host keeps what was gained"},
    [REASON_ROOM] = {"room", "the host has room again"},
    [REASON_GUEST_LOW] = {"guest-low", "the guest is low on memory"},
    [REASON_GUEST_REFAULTS] = {"guest-refaults", "the guest is reading dropped cache again"},
    [REASON_GUEST_SWAPS] = {"guest-swaps", "the guest is swapping"},
    [REASON_GUEST_STALLS] = {"guest-stalls", "the guest is waiting for memory"},
    [REASON_GUEST_SILENT] = {"guest-silent", "the guest has fallen silent"},
    [REASON_DONE_READING] = {"done-reading", "the guest has stopped reading"},
    [REASON_STUCK] = {"stuck", "the balloon does not reach its target"},
    [REASON_BARREN] = {"barren", "the balloon frees nothing"},
    [REASON_POLICY] = {"policy", "it is no longer allowed or possible"},
    [REASON_OVERLOAD] = {"overload", "the host thrashes and the working sets do not fit"},
    [REASON_TURN_OVER] = {"turn-over", "its turn is over"},
    [REASON_TURN] = {"turn", "its turn has come"},
    [REASON_MAX_PAUSE] = {"max-pause", "it has reached its max_pause"},
    [REASON_FITS] = {"fits", "it need not wait any longer"},
    [REASON_FUTILE] = {"futile", "turns cost more than they bring"},
    [REASON_SHUTDOWN] = {"shutdown", "the host is shutting down"},
    [REASON_REBOOT] = {"reboot", "the guest has rebooted"},
    [REASON_NEW_DRIVER] = {"new-driver", "the guest has unloaded or restarted its balloon driver"},
    [REASON_HOLD] = {"hold", "the operator holds it"},
    [REASON_RELOAD] = {"reload", "the settings were reloaded"},
    [REASON_EXIT] = {"exit", "ballastd is stopping"},
    [REASON_RECOVERY] = {"recovery", "an earlier ballastd left it so"},
};

const char *words_action(enum action_kind kind)
{
    return actions[kind];
}

const char *words_host_state(enum host_state state)
{
    return host_states[state];
}

const char *words_reason_name(enum reason reason)
{
    return reasons[reason].name;
}

const char *words_reason(enum reason reason)
{
    return reasons[reason].clause;
}

const char *words_cause(enum slowdown_cause cause)
{
    static const char *const names[SLOWDOWN_CAUSES] = {
        [SLOWDOWN_FAULTS] = "faults", [SLOWDOWN_REREADS] = "rereads", [SLOWDOWN_PAUSES] = "pauses"};
    return names[cause];
}
