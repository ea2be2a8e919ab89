# For `promtool test rules`. In each series all is well until minute 3.
rule_files: [../../deploy/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="drumd",instance="pi:5080"}', values: 1 1 1 0x9 }
      - { series: 'drumd_fault{drum="kiln"}', values: 0 0 0 6x9 }
      - { series: 'drumd_device_online{device="rack"}', values: 1 0 1 0x9 }
      - { series: drumd_storage_failing, values: 0 1 0 1x9 }
      - { series: drumd_history_failing, values: 0 1 0 1x9 }
      - { series: drumd_stalls_total, values: 2 2 2 3x9 }
      - { series: 'drumd_certificate_end_timestamp_seconds{key="tls.clients"}', values: 2592150x12 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 2m, exp_samples: [] }
    alert_rule_test:
      - alertname: DrumdDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: drumd, instance: "pi:5080" }
            exp_annotations: { summary: "drumd on pi:5080 does not answer" }
      - alertname: DrumFaulted
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, drum: kiln }
            exp_annotations: { summary: Drum kiln has fault 6 }
      - alertname: DrumdDeviceOffline
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, device: rack }
            exp_annotations: { summary: Device rack is offline }
      - alertname: DrumdStorageFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "A restart would lose the drums' latest steps and settings" }
      - alertname: DrumdHistoryFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The history is not being written }
      - alertname: DrumdStalls
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The host has made a step end over 50 ms late }
      - alertname: DrumdCertificateEnds
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, key: tls.clients }
            exp_annotations: { summary: A certificate in tls.clients ends within 30 days }
