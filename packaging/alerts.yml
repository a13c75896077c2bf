# Example Prometheus rules, for a scrape job named "pgsketch". docs/monitoring.md explains each.
groups:
  - name: pgsketch
    rules:
      - alert: PgsketchDown
        expr: up{job="pgsketch"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The sidecar {{ $labels.instance }} is down, and its slot retains WAL.
          action: Start it, or remove the slot with "pgsketch drop".

      - alert: PgsketchNotStreaming
        expr: pgsketch_streaming == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The sidecar {{ $labels.instance }} is not reading its slot.
          action: '"pgsketch status" gives the cause.'

      - alert: PgsketchRetainsWAL
        expr: pgsketch_retained_wal_bytes > 4 * 1024 ^ 3
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The slot of {{ $labels.instance }} retains {{ $value | humanize1024 }}B of WAL.
          action: Look for a long transaction or a lagging sidecar, and set max_slot_wal_keep_size.

      - alert: PgsketchLags
        expr: pgsketch_lag_seconds > 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The sidecar {{ $labels.instance }} lags by more than the default pgsketch.max_lag, so plans are stock.

      - alert: PgsketchTableNotServed
        expr: sum without (state) (pgsketch_table_state{state=~"stale|building"}) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.table }} has had no estimates for an hour.'
          action: '"pgsketch status" gives the cause.'

      - alert: PgsketchAnswersLate
        expr: rate(pgsketch_late_requests_total[10m]) > 0.01 * rate(pgsketch_requests_total[10m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the answers of {{ $labels.instance }} miss pgsketch.timeout.
          action: Give the sidecar more processor time, or raise pgsketch.timeout.

      - alert: PgsketchHitABug
        expr: increase(pgsketch_panics_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A request made {{ $labels.instance }} panic, and its query got the stock plan.
          action: The sidecar's log has the stack trace.
