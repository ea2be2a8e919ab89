# Prometheus alert rules for drumd. Add this file to `rule_files`, and scrape drumd as the job `drumd`.
groups:
  - name: drumd
    rules:
      - alert: DrumdDown
        expr: up{job="drumd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "drumd on {{ $labels.instance }} does not answer" }
      - alert: DrumFaulted
        expr: drumd_fault > 0
        labels: { severity: critical }
        annotations: { summary: "Drum {{ $labels.drum }} has fault {{ $value }}" }
      - alert: DrumdDeviceOffline
        expr: drumd_device_online == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Device {{ $labels.device }} is offline" }
      - alert: DrumdStorageFailing
        expr: drumd_storage_failing == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "A restart would lose the drums' latest steps and settings" }
      - alert: DrumdHistoryFailing
        expr: drumd_history_failing == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The history is not being written" }
      - alert: DrumdStalls
        expr: increase(drumd_stalls_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The host has made a step end over 50 ms late" }
      - alert: DrumdCertificateEnds
        expr: drumd_certificate_end_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations: { summary: "A certificate in {{ $labels.key }} ends within 30 days" }
