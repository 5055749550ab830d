# Prometheus rules for one deployment. docs/runbook.md says what to do about each.
groups:
  - name: relsync
    rules:
      - alert: RelsyncBehind
        expr: max(relsync_lag_seconds) > 60
        for: 2m
        labels: {severity: page}
        annotations: {summary: "Events, revocations among them, are waiting to be applied"}
      - alert: RelsyncNoLeader
        expr: max(relsync_leader) == 0 or absent(relsync_leader)
        for: 2m
        labels: {severity: page}
        annotations: {summary: "No worker is active; /readyz says why"}
      - alert: RelsyncDeadRevocations
        expr: max(relsync_dead_revocations) > 0
        labels: {severity: page}
        annotations: {summary: "A rejected event has left access standing; see relsync dlq list"}
      - alert: RelsyncNewDeadLetters
        expr: max(relsync_dead_letters) > max(relsync_dead_letters offset 15m)
        labels: {severity: ticket}
        annotations: {summary: "Events were rejected; see relsync dlq list"}
      - alert: RelsyncOldDeadLetters
        expr: max(relsync_dead_letters) > 0
        for: 1d
        labels: {severity: ticket}
        annotations: {summary: "Dead letters have waited for a day"}
      - alert: RelsyncUnready
        expr: relsync_ready == 0
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} could not take over; /readyz says why"}
      - alert: RelsyncAuditAlarm
        expr: max by (cause) (relsync_audit_alarm) == 1
        for: 30s
        labels: {severity: page}
        annotations: {summary: "SpiceDB may allow too much ({{ $labels.cause }}); see relsync status --check"}
      - alert: RelsyncDrift
        expr: max(relsync_verify_findings{kind=~"missing|extra"} and on (instance) relsync_leader == 1) > 0
        labels: {severity: ticket}
        annotations: {summary: "SpiceDB differs from the log; see relsync verify"}
      - alert: RelsyncChoresFailing
        expr: sum by (chore) (increase(relsync_chore_failures_total[1h])) > 2
        labels: {severity: ticket}
        annotations: {summary: "The active worker cannot {{ $labels.chore }}; its log says why"}
      - alert: RelsyncSourceDown
        expr: min by (source) (relsync_source_up) == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: "Events are not arriving from {{ $labels.source }}; see relsync status"}
      - alert: RelsyncSourceLost
        expr: max by (source) (relsync_source_lost) == 1
        labels: {severity: page}
        annotations: {summary: "{{ $labels.source }} dropped messages before the log had them; see relsync status"}
      - alert: RelsyncStoreFilling
        expr: max by (store) (relsync_store_used_ratio) > 0.75
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "The {{ $labels.store }} is three quarters full; raise log.maxBytes, or the account's limit"}
      - alert: RelsyncStoreFull
        expr: max by (store) (relsync_store_used_ratio{store!="snapshots"}) > 0.9
        labels: {severity: page}
        annotations: {summary: "The {{ $labels.store }} is about to refuse messages; raise log.maxBytes, or the account's limit"}
