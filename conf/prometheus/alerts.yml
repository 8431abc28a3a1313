groups:
  - name: reelmesh
    rules:
      - alert: ReelmeshNodeDown
        expr: up{job="reelmesh"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: ReelmeshOriginErrors
        expr: >
          sum by (instance, origin) (rate(reelmesh_origin_errors_total[5m]))
          / sum by (instance, origin) (rate(reelmesh_origin_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 5% of the requests from {{ $labels.instance }} to {{ $labels.origin }} fail."

      - alert: ReelmeshPeerDown
        expr: reelmesh_peer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its peer {{ $labels.peer }}; `reelmesh status` says why."

      # Against its own past, because a good ratio for one library is a poor one for another.
      - record: instance:reelmesh_offload:ratio_rate15m
        expr: >
          1 - sum by (instance) (rate(reelmesh_sent_bytes_total{source="origin"}[15m]))
          / (sum by (instance) (rate(reelmesh_sent_bytes_total[15m])) > 100000)

      - alert: ReelmeshHitRatioFalling
        expr: >
          instance:reelmesh_offload:ratio_rate15m
          < avg_over_time(instance:reelmesh_offload:ratio_rate15m[6h] offset 30m) - 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The byte hit ratio of {{ $labels.instance }} is over 20 points below its last six hours."

      - alert: ReelmeshBudgetExhausted
        expr: >
          rate(reelmesh_transrate_cpu_seconds_total[5m]) > 0.9 * (reelmesh_transrate_budget_cores > 0)
          or rate(reelmesh_transrate_refused_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has more to transrate than transcode.cpu allows."

      - alert: ReelmeshDiskErrors
        expr: increase(reelmesh_cache_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The cache of {{ $labels.instance }} has errors of the kind {{ $labels.kind }}."

      - alert: ReelmeshPlanStale
        expr: reelmesh_plan_age_seconds > 3 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The plan of {{ $labels.instance }} is over three days old."
