# Alerts for ballastd. docs/monitoring.md explains them, and alerts_test.yml tests them.
groups:
  - name: ballast
    rules:
      - alert: BallastDown
        expr: up{job="ballast"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: ballastd on {{ $labels.instance }} does not answer
          description: Nothing may be managing its memory. See "systemctl status ballastd".

      # A host without swap has no use for paging.
      - alert: BallastTrouble
        expr: >
          ballast_trouble == 1 unless
          (ballast_trouble{part="paging"} and ignoring (part) ballast_host_swap_bytes == 0)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: ballastd on {{ $labels.instance }} has trouble with {{ $labels.part }}
          description: '"ballastctl status" names the cause.'

      - alert: BallastHostPressure
        expr: ballast_host_pressure_ratio > 0.9
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The working sets on {{ $labels.instance }} are about to fill it
          description: Move a VM away. "ballastctl candidates" says which.

      - alert: BallastHostThrashing
        expr: ballast_host_condition{condition="thrashing"} == 1
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} keeps thrashing'
          description: Pauses have not ended it, or are not allowed. Move a VM away.

      - alert: BallastHostOverloaded
        expr: ballast_host_state{state="overloaded"} == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: VMs on {{ $labels.instance }} take turns
          description: Their working sets do not fit together. Move a VM away, or add memory.

      - alert: BallastFloorsUnmet
        expr: ballast_host_condition{condition="floors-unmet"} == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The floors on {{ $labels.instance }} do not fit
          description: Lower a min, or move a VM away.

      - alert: BallastSwapNearlyFull
        expr: ballast_host_swap_free_bytes / ballast_host_swap_bytes < 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Swap on {{ $labels.instance }} is nearly full
          description: Once it is full, nothing can be paged out. Add swap.

      - alert: BallastVMStalls
        expr: avg_over_time(ballast_vm_stall_ratio[5m]) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.vm }} waits for the host''s swap'
          description: A higher min or more shares protect it.

      - alert: BallastVMTooBig
        expr: ballast_vm_condition{condition="too-big"} == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.vm }} is too big for {{ $labels.instance }}'
          description: No pause would make room for it. Move it, or add memory.

      - alert: BallastVMTooSmall
        expr: ballast_vm_condition{condition="thrashes-itself"} == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.vm }} thrashes at its full size'
          description: Make the VM larger; the host is not the cause.

      - alert: BallastOverBudget
        expr: ballast_host_condition{condition="over-budget"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The guests on {{ $labels.instance }} stay over the budget
          description: '"ballastctl status" names the cause and the cure.'

      - alert: BallastInReserve
        expr: ballast_host_condition{condition="in-reserve"} == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The guests on {{ $labels.instance }} stay in its reserve
          description: '"ballastctl status" names the cause and the cure.'

      - alert: BallastGroupOverMax
        expr: ballast_group_condition{condition="over-max"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Group {{ $labels.group }} on {{ $labels.instance }} stays over its max
          description: '"ballastctl status" names the cause and the cure.'

      - alert: BallastVMOverSlowdown
        expr: ballast_vm_condition{condition="over-slowdown"} == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.vm }} loses more of its time than its slowdown allows'
          description: Raise its min or its shares, or move a VM away.

      - alert: BallastAgentLost
        expr: ballast_vm_condition{condition="agent-lost"} == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The agent in {{ $labels.vm }} has fallen silent
          description: Less can be taken from this VM. Restart ballast-agent in the guest.

      - alert: BallastVMPaused
        expr: increase(ballast_vm_actions_total{action="suspend"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Ballast has paused {{ $labels.vm }}
          description: The working sets did not fit. Move a VM away, or give this one suspend = no.

      - alert: BallastGuestOOMKill
        expr: increase(ballast_vm_oom_kills_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.vm }} has killed a process for lack of memory'
          description: The log says whether a balloon of Ballast's was in it, and what to do.
