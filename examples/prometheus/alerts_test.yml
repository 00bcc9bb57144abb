# promtool test rules alerts_test.yml
#
# In each test the trouble lasts on host a, passes after two minutes on b, and never comes on c.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: up{job="ballast", instance="a"}
        values: 0+0x20
      - series: up{job="ballast", instance="b"}
        values: 0 0 1+0x18
      - series: up{job="ballast", instance="c"}
        values: 1+0x20
    alert_rule_test:
      - {alertname: BallastDown, eval_time: 4m, exp_alerts: []}
      - alertname: BallastDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, severity: warning}
            exp_annotations:
              summary: ballastd on a does not answer
              description: Nothing may be managing its memory. See "systemctl status ballastd".

  - interval: 1m
    input_series:
      - series: ballast_trouble{job="ballast", instance="a", part="state"}
        values: 1+0x20
      - series: ballast_trouble{job="ballast", instance="b", part="state"}
        values: 1 1 0+0x18
      - series: ballast_trouble{job="ballast", instance="c", part="state"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastTrouble, eval_time: 4m, exp_alerts: []}
      - alertname: BallastTrouble
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, part: state, severity: warning}
            exp_annotations:
              summary: ballastd on a has trouble with state
              description: '"ballastctl status" names the cause.'

  - interval: 1m
    input_series:
      - series: ballast_host_condition{job="ballast", instance="a", condition="thrashing"}
        values: 1+0x20
      - series: ballast_host_condition{job="ballast", instance="b", condition="thrashing"}
        values: 1 1 0+0x18
      - series: ballast_host_condition{job="ballast", instance="c", condition="thrashing"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastHostThrashing, eval_time: 9m, exp_alerts: []}
      - alertname: BallastHostThrashing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, condition: thrashing, severity: critical}
            exp_annotations:
              summary: a keeps thrashing
              description: Pauses have not ended it, or are not allowed. Move a VM away.

  - interval: 1m
    input_series:
      - series: ballast_host_state{job="ballast", instance="a", state="overloaded"}
        values: 1+0x20
      - series: ballast_host_state{job="ballast", instance="b", state="overloaded"}
        values: 1 1 0+0x18
      - series: ballast_host_state{job="ballast", instance="c", state="overloaded"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastHostOverloaded, eval_time: 14m, exp_alerts: []}
      - alertname: BallastHostOverloaded
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, state: overloaded, severity: warning}
            exp_annotations:
              summary: VMs on a take turns
              description: Their working sets do not fit together. Move a VM away, or add memory.

  - interval: 1m
    input_series:
      - series: ballast_host_condition{job="ballast", instance="a", condition="floors-unmet"}
        values: 1+0x20
      - series: ballast_host_condition{job="ballast", instance="b", condition="floors-unmet"}
        values: 1 1 0+0x18
      - series: ballast_host_condition{job="ballast", instance="c", condition="floors-unmet"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastFloorsUnmet, eval_time: 9m, exp_alerts: []}
      - alertname: BallastFloorsUnmet
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, condition: floors-unmet, severity: warning}
            exp_annotations:
              summary: The floors on a do not fit
              description: Lower a min, or move a VM away.

  - interval: 1m
    input_series:
      - series: ballast_host_swap_free_bytes{job="ballast", instance="a"}
        values: 50+0x20
      - series: ballast_host_swap_free_bytes{job="ballast", instance="b"}
        values: 50 50 500+0x18
      # No swap at all.
      - series: ballast_host_swap_free_bytes{job="ballast", instance="c"}
        values: 0+0x20
      - series: ballast_host_swap_bytes{job="ballast", instance="a"}
        values: 1000+0x20
      - series: ballast_host_swap_bytes{job="ballast", instance="b"}
        values: 1000+0x20
      - series: ballast_host_swap_bytes{job="ballast", instance="c"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastSwapNearlyFull, eval_time: 9m, exp_alerts: []}
      - alertname: BallastSwapNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, severity: warning}
            exp_annotations:
              summary: Swap on a is nearly full
              description: Once it is full, nothing can be paged out. Add swap.

  - interval: 1m
    input_series:
      - series: ballast_vm_stall_ratio{job="ballast", instance="a", vm="db"}
        values: 0.15+0x20
      - series: ballast_vm_stall_ratio{job="ballast", instance="b", vm="db"}
        values: 0.15 0.15 0.01+0x18
      - series: ballast_vm_stall_ratio{job="ballast", instance="c", vm="db"}
        values: 0.01+0x20
    alert_rule_test:
      - {alertname: BallastVMStalls, eval_time: 9m, exp_alerts: []}
      - alertname: BallastVMStalls
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, vm: db, severity: warning}
            exp_annotations:
              summary: db waits for the host's swap
              description: A higher min or more shares protect it.

  - interval: 1m
    input_series:
      - series: ballast_vm_condition{job="ballast", instance="a", vm="db", condition="too-big"}
        values: 1+0x20
      - series: ballast_vm_condition{job="ballast", instance="b", vm="db", condition="too-big"}
        values: 1 1 0+0x18
      - series: ballast_vm_condition{job="ballast", instance="c", vm="db", condition="too-big"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastVMTooBig, eval_time: 4m, exp_alerts: []}
      - alertname: BallastVMTooBig
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, vm: db, condition: too-big, severity: critical}
            exp_annotations:
              summary: db is too big for a
              description: No pause would make room for it. Move it, or add memory.

  - interval: 1m
    input_series:
      - series: ballast_vm_condition{job="ballast", instance="a", vm="db", condition="thrashes-itself"}
        values: 1+0x20
      - series: ballast_vm_condition{job="ballast", instance="b", vm="db", condition="thrashes-itself"}
        values: 1 1 0+0x18
      - series: ballast_vm_condition{job="ballast", instance="c", vm="db", condition="thrashes-itself"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastVMTooSmall, eval_time: 14m, exp_alerts: []}
      - alertname: BallastVMTooSmall
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, vm: db, condition: thrashes-itself, severity: warning}
            exp_annotations:
              summary: db thrashes at its full size
              description: Make the VM larger; the host is not the cause.

  - interval: 1m
    input_series:
      - series: ballast_host_condition{job="ballast", instance="a", condition="over-budget"}
        values: 1+0x20
      - series: ballast_host_condition{job="ballast", instance="b", condition="over-budget"}
        values: 1 1 0+0x18
      - series: ballast_host_condition{job="ballast", instance="c", condition="over-budget"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastOverBudget, eval_time: 4m, exp_alerts: []}
      - alertname: BallastOverBudget
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, condition: over-budget, severity: warning}
            exp_annotations:
              summary: The guests on a stay over the budget
              description: '"ballastctl status" names the cause and the cure.'

  - interval: 1m
    input_series:
      - series: ballast_host_condition{job="ballast", instance="a", condition="in-reserve"}
        values: 1+0x20
      - series: ballast_host_condition{job="ballast", instance="b", condition="in-reserve"}
        values: 1 1 0+0x18
      - series: ballast_host_condition{job="ballast", instance="c", condition="in-reserve"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastInReserve, eval_time: 14m, exp_alerts: []}
      - alertname: BallastInReserve
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, condition: in-reserve, severity: warning}
            exp_annotations:
              summary: The guests on a stay in its reserve
              description: '"ballastctl status" names the cause and the cure.'

  - interval: 1m
    input_series:
      - series: ballast_group_condition{job="ballast", instance="a", group="acme", condition="over-max"}
        values: 1+0x20
      - series: ballast_group_condition{job="ballast", instance="b", group="acme", condition="over-max"}
        values: 1 1 0+0x18
      - series: ballast_group_condition{job="ballast", instance="c", group="acme", condition="over-max"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastGroupOverMax, eval_time: 4m, exp_alerts: []}
      - alertname: BallastGroupOverMax
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, group: acme, condition: over-max, severity: warning}
            exp_annotations:
              summary: Group acme on a stays over its max
              description: '"ballastctl status" names the cause and the cure.'

  - interval: 1m
    input_series:
      - series: ballast_vm_condition{job="ballast", instance="a", vm="db", condition="over-slowdown"}
        values: 1+0x20
      - series: ballast_vm_condition{job="ballast", instance="b", vm="db", condition="over-slowdown"}
        values: 1 1 0+0x18
      - series: ballast_vm_condition{job="ballast", instance="c", vm="db", condition="over-slowdown"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastVMOverSlowdown, eval_time: 9m, exp_alerts: []}
      - alertname: BallastVMOverSlowdown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, vm: db, condition: over-slowdown, severity: warning}
            exp_annotations:
              summary: db loses more of its time than its slowdown allows
              description: Raise its min or its shares, or move a VM away.

  - interval: 1m
    input_series:
      - series: ballast_vm_condition{job="ballast", instance="a", vm="db", condition="agent-lost"}
        values: 1+0x20
      - series: ballast_vm_condition{job="ballast", instance="b", vm="db", condition="agent-lost"}
        values: 1 1 0+0x18
      - series: ballast_vm_condition{job="ballast", instance="c", vm="db", condition="agent-lost"}
        values: 0+0x20
    alert_rule_test:
      - {alertname: BallastAgentLost, eval_time: 9m, exp_alerts: []}
      - alertname: BallastAgentLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, vm: db, condition: agent-lost, severity: warning}
            exp_annotations:
              summary: The agent in db has fallen silent
              description: Less can be taken from this VM. Restart ballast-agent in the guest.

  # One event on a, at the fifth minute. On b it came long ago, and the daemon restarts.
  - interval: 1m
    input_series:
      - series: ballast_vm_actions_total{job="ballast", instance="a", vm="db", action="suspend"}
        values: 0+0x4 1+0x20
      - series: ballast_vm_actions_total{job="ballast", instance="b", vm="db", action="suspend"}
        values: 3+0x2 0+0x22
      - series: ballast_vm_actions_total{job="ballast", instance="c", vm="db", action="suspend"}
        values: 0+0x25
    alert_rule_test:
      - {alertname: BallastVMPaused, eval_time: 4m, exp_alerts: []}
      - alertname: BallastVMPaused
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, vm: db, action: suspend, severity: warning}
            exp_annotations:
              summary: Ballast has paused db
              description: The working sets did not fit. Move a VM away, or give this one suspend = no.
      - {alertname: BallastVMPaused, eval_time: 21m, exp_alerts: []}

  - interval: 1m
    input_series:
      - series: ballast_vm_oom_kills_total{job="ballast", instance="a", vm="db"}
        values: 0+0x4 1+0x20
      - series: ballast_vm_oom_kills_total{job="ballast", instance="b", vm="db"}
        values: 3+0x2 0+0x22
      - series: ballast_vm_oom_kills_total{job="ballast", instance="c", vm="db"}
        values: 0+0x25
    alert_rule_test:
      - {alertname: BallastGuestOOMKill, eval_time: 4m, exp_alerts: []}
      - alertname: BallastGuestOOMKill
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, vm: db, severity: warning}
            exp_annotations:
              summary: db has killed a process for lack of memory
              description: The log says whether a balloon of Ballast's was in it, and what to do.
      - {alertname: BallastGuestOOMKill, eval_time: 21m, exp_alerts: []}

  # Paging does not work on either, but only a has swap to page to.
  - interval: 1m
    input_series:
      - series: ballast_trouble{job="ballast", instance="a", part="paging"}
        values: 1+0x20
      - series: ballast_trouble{job="ballast", instance="c", part="paging"}
        values: 1+0x20
      - series: ballast_host_swap_bytes{job="ballast", instance="a"}
        values: 1000+0x20
      - series: ballast_host_swap_bytes{job="ballast", instance="c"}
        values: 0+0x20
    alert_rule_test:
      - alertname: BallastTrouble
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, part: paging, severity: warning}
            exp_annotations:
              summary: ballastd on a has trouble with paging
              description: '"ballastctl status" names the cause.'

  - interval: 1m
    input_series:
      - series: ballast_host_pressure_ratio{job="ballast", instance="a"}
        values: 0.95+0x20
      - series: ballast_host_pressure_ratio{job="ballast", instance="b"}
        values: 0.85+0x20
    alert_rule_test:
      - {alertname: BallastHostPressure, eval_time: 9m, exp_alerts: []}
      - alertname: BallastHostPressure
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: ballast, instance: a, severity: warning}
            exp_annotations:
              summary: The working sets on a are about to fill it
              description: Move a VM away. "ballastctl candidates" says which.
