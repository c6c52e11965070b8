# Alerts for Prometheus. Name this file under rule_files, and scrape pg_reel as job "pg_reel".
groups:
  - name: pg_reel
    rules:
      - alert: ReelDown
        expr: up{job="pg_reel"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The server is down, or cannot read its tables." }
      - alert: ReelStalls
        expr: increase(reel_late_units_total[5m]) > 0 or increase(reel_late_writes_total[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "Streams or recordings have missed their time." }
      - alert: ReelDiskFailed
        expr: reel_disk_up == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "A disk cannot be used." }
      - alert: ReelWorkerDown
        expr: reel_worker_up == 0 or reel_handover_lag_seconds > 5
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "A worker is down, or bookings do not reach the streamer." }
      - alert: ReelLateRounds
        expr: increase(reel_late_rounds_total[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The streamer is short of CPU time." }
      - alert: ReelDiskSlow
        expr: reel_disk_slow == 1
        labels: { severity: warning }
        annotations: { summary: "A disk is slower than its model." }
      - alert: ReelDiskFull
        expr: reel_disk_free_bytes / reel_disk_capacity_bytes < 0.05
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "A disk is nearly full." }
      - alert: ReelRejecting
        expr: >
          increase(reel_events_total{event="request.rejected"}[15m])
          > ignoring (event) 0.05 * increase(reel_events_total{event="request.accepted"}[15m])
        labels: { severity: warning }
        annotations: { summary: "About one request in twenty, or more, is rejected." }
      - alert: ReelRefusingViewers
        expr: >
          increase(reel_refused_viewers_total[5m]) > 0
          or increase(reel_refused_connections_total[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Bandwidth or connections have run out." }
      - alert: ReelDamage
        expr: reel_damaged_clips > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "Clips are damaged, and have not been repaired." }
      - alert: ReelJukebox
        expr: reel_jukebox_up == 0 or reel_jukebox_drives{state="failed"} > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A jukebox or one of its drives has failed." }
      - alert: ReelStandbyBehind
        expr: >
          reel_standby_connected == 0 or reel_standby_lag_seconds > 5
          or reel_standby_clips_to_fetch > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "A standby would lose something if it were promoted." }
