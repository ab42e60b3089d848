# Prometheus alert rules for tsd. Name this file under rule_files, and scrape /metrics
# on every node of a cluster as one job.
groups:
  - name: tsd
    rules:
      # A space's series moves to another instance when its primary changes, so the
      # rules on spaces leave the instance out.
      - record: job_space:tsd_space_ready_tuples:max
        expr: max by (job, space) (tsd_space_tuples{state="ready"})

      # A space that only stores tuples also grows and ages. To leave it out, add a
      # matcher such as {space!~"results.*"} to the first line.
      - alert: TsdBacklogGrowing
        expr: |
          job_space:tsd_space_ready_tuples:max > 100
          and deriv(job_space:tsd_space_ready_tuples:max[10m]) > 0
          and on (job, space) max by (job, space) (tsd_space_oldest_seconds) > 300
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The backlog of space {{ $labels.space }} keeps growing"
          description: "{{ $value }} tuples are ready, and the oldest has waited for over five minutes. Check that its workers run, or add some."

      - alert: TsdSlowMember
        expr: max by (job, addr) (tsd_slow_member) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Node {{ $labels.addr }} is much slower than its peers"
          description: "It is kept out, or holds writes up if it cannot be spared. tsctl status says which; check the node's disk and network."

      # The budget's other parts drop their oldest or make callers wait, and a healthy
      # node may keep them at their limits.
      - alert: TsdNodeNearlyFull
        expr: tsd_budget_used_bytes{part=~"tuples|answers|disk"} / (tsd_budget_limit_bytes > 0) > 0.85
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Node {{ $labels.instance }} has used {{ $value | humanizePercentage }} of its budget for {{ $labels.part }}"
          description: "Take tuples out, or give the node more room, before it starts to refuse them."

      - alert: TsdNodeFull
        expr: tsd_full > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Node {{ $labels.instance }} is full, and out is refused"
          description: "Takes go on. Take tuples out, raise --max-bytes, or free its disk; it then recovers by itself."
