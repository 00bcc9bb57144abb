/* The planner's memory of the host: rows of the table in fields.c. */
    STATE(host.now_ms), STATE(host.step_ms), RATE(host.stall),
    STATE(host.balance.reclaiming), STATE(host.balance.pressure),
    STATE(host.balance.shortage_bytes), STATE(host.balance.shortage_ms),
    STATE(host.turns.active), STATE(host.turns.switching), STATE(host.turns.first),
    STATE(host.turns.moved), STATE(host.turns.overloaded_ms), STATE(host.turns.fitting_ms),
    STATE(host.turns.began_at_ms), STATE(host.turns.switch_ms), STATE(host.turns.turn_ms),
    STATE(host.turns.work_before), STATE(host.writable_bytes),
    STATE(host.turns.futile_until_ms), STATE(host.turns.setbacks),
