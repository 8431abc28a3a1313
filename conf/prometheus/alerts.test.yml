# promtool test rules alerts.test.yml. Each alert is quiet while all is well, and fires later.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="reelmesh", instance="a"}'
        values: 1x10 0x10
    alert_rule_test:
      - {alertname: ReelmeshNodeDown, eval_time: 12m, exp_alerts: []}
      - alertname: ReelmeshNodeDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: reelmesh, instance: a}
            exp_annotations:
              summary: "a cannot be scraped."

  - interval: 1m
    input_series:
      - series: 'reelmesh_origin_requests_total{instance="a", origin="vod"}'
        values: 0+100x40
      - series: 'reelmesh_origin_errors_total{instance="a", origin="vod", kind="timeout"}'
        values: 0+1x20 40+20x20
    alert_rule_test:
      - {alertname: ReelmeshOriginErrors, eval_time: 20m, exp_alerts: []}
      - alertname: ReelmeshOriginErrors
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, origin: vod}
            exp_annotations:
              summary: "Over 5% of the requests from a to vod fail."

  - interval: 1m
    input_series:
      - series: 'reelmesh_peer_up{instance="a", peer="b"}'
        values: 1x3 0x2 1x3 0x10
    alert_rule_test:
      - {alertname: ReelmeshPeerDown, eval_time: 7m, exp_alerts: []}
      - alertname: ReelmeshPeerDown
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: b}
            exp_annotations:
              summary: "a cannot use its peer b; `reelmesh status` says why."

  - interval: 1m
    input_series:
      - series: 'reelmesh_sent_bytes_total{instance="a", source="local"}'
        values: 0+900000000x180 162400000000+400000000x60
      - series: 'reelmesh_sent_bytes_total{instance="a", source="origin"}'
        values: 0+100000000x180 18600000000+600000000x60
    alert_rule_test:
      - {alertname: ReelmeshHitRatioFalling, eval_time: 3h, exp_alerts: []}
      - alertname: ReelmeshHitRatioFalling
        eval_time: 3h40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "The byte hit ratio of a is over 20 points below its last six hours."

  - interval: 1m
    input_series:
      - series: 'reelmesh_transrate_budget_cores{instance="a"}'
        values: 2x60
      - series: 'reelmesh_transrate_cpu_seconds_total{instance="a"}'
        values: 0+60x20 1320+119x40
    alert_rule_test:
      - {alertname: ReelmeshBudgetExhausted, eval_time: 20m, exp_alerts: []}
      - alertname: ReelmeshBudgetExhausted
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a has more to transrate than transcode.cpu allows."

  - interval: 1m
    input_series:
      - series: 'reelmesh_cache_errors_total{instance="a", kind="write"}'
        values: 0x20 1x20
    alert_rule_test:
      - {alertname: ReelmeshDiskErrors, eval_time: 19m, exp_alerts: []}
      - alertname: ReelmeshDiskErrors
        eval_time: 23m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, kind: write}
            exp_annotations:
              summary: "The cache of a has errors of the kind write."

  - interval: 1m
    input_series:
      - series: 'reelmesh_plan_age_seconds{instance="a"}'
        values: 258600+60x30
    alert_rule_test:
      - {alertname: ReelmeshPlanStale, eval_time: 5m, exp_alerts: []}
      - alertname: ReelmeshPlanStale
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "The plan of a is over three days old."
