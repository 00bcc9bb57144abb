#include "guest-agent/alarm.h"

#include "src/units.h"

/* Time for the host to hear and for its balloon to start giving way, with a wide margin. */
#define FORESIGHT_MS 1000

/* A guest that merely stays under the mark does not send twenty messages a second. */
#define NEWS_BYTES MIB

/*
 * A balloon that inflates is no growth. It lowers MemTotal and MemAvailable alike, unless it may
 * deflate by itself: so only what the guest's programs have gained as well is counted.
 */
static uint64_t foreseen_fall(struct alarm *alarm, const struct wire_pressure *pressure,
                              uint64_t now_ms)
{
    const uint64_t *value = pressure->value;
    uint64_t used_bytes = sub_sat(value[WIRE_MEM_TOTAL_BYTES], value[WIRE_MEM_AVAILABLE_BYTES]);
    size_t slot = alarm->look_count % ALARM_LOOKS;
    size_t oldest = alarm->look_count < ALARM_LOOKS ? 0 : slot;
    uint64_t span_ms =
        max_u64(now_ms - alarm->looks[oldest].at_ms, (uint64_t)ALARM_LOOKS * ALARM_PERIOD_MS);
    uint64_t growth = alarm->look_count ? sub_sat(used_bytes, alarm->looks[oldest].used_bytes) : 0;

    if (wire_pressure_knows(pressure, WIRE_ANON_BYTES))
        growth = min_u64(growth, sub_sat(value[WIRE_ANON_BYTES], alarm->looks[oldest].anon_bytes));
    alarm->looks[slot].at_ms = now_ms;
    alarm->looks[slot].used_bytes = used_bytes;
    alarm->looks[slot].anon_bytes = value[WIRE_ANON_BYTES];
    alarm->look_count++;
    return growth * FORESIGHT_MS / span_ms;
}

bool alarm_look(struct alarm *alarm, const struct wire_pressure *pressure, uint64_t low_water_bytes,
                uint64_t now_ms)
{
    if (!low_water_bytes || !wire_pressure_knows(pressure, WIRE_SPARE_BYTES)) {
        *alarm = (struct alarm){0};
        return false;
    }
    uint64_t spare = pressure->value[WIRE_SPARE_BYTES];

    bool was_raised = alarm->raised;
    alarm->raised = sub_sat(spare, foreseen_fall(alarm, pressure, now_ms)) < low_water_bytes;
    bool worse = spare + NEWS_BYTES <= alarm->told_spare_bytes;
    bool news = alarm->raised && (!was_raised || worse);
    if (news || spare > alarm->told_spare_bytes)
        alarm->told_spare_bytes = spare;
    return news;
}
