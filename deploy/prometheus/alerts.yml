groups:
  - name: livetrack
    rules:
      - alert: LivetrackDown
        expr: up{job="livetrack"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The service does not answer. The broker keeps its messages meanwhile.
      - alert: LivetrackBrokerLost
        expr: livetrack_broker_connected == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The service has no link to its broker.
      - alert: LivetrackCannotWrite
        expr: livetrack_storage_writable == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The state folder cannot be written, so nothing is being acknowledged.
      - alert: LivetrackDiskFilling
        expr: livetrack_disk_free_bytes < 2e9 or predict_linear(livetrack_disk_free_bytes[6h], 2 * 86400) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The state folder's disk has under 2 GB free, or will be full within two days.
      - alert: LivetrackReceiversSilent
        expr: livetrack_silent_receivers > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Receivers have stopped sending heartbeats; see /api/receivers.
      - alert: LivetrackMessagesRejected
        expr: increase(livetrack_messages_total{outcome=~"rejected|shed"}[30m]) > 20
        for: 0m
        labels: { severity: warning }
        annotations:
          summary: Messages are being set aside or shed; see /api/rejected.
      - alert: LivetrackSlow
        expr: histogram_quantile(0.99, rate(livetrack_latency_seconds_bucket[10m])) > 2.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Estimates are slow to follow detections.
      - alert: LivetrackStudyRefused
        expr: livetrack_study_current == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: An edit to the study was refused; see /api/status.
      - alert: LivetrackFishFailing
        expr: increase(livetrack_faults_total[10m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A fish cannot be advanced; see /api/fish and the log.
