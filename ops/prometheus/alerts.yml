# Every API process reports the whole deployment, so replicas are joined by max and never by sum.
# Only beatfold_http_* belongs to one process.
groups:
  - name: beatfold-animals
    rules:
      - alert: BeatfoldAnimalInDanger
        expr: max without (instance, pod) (beatfold_unacknowledged_urgent_alerts) > 0
        labels: { severity: critical }
        annotations:
          summary: "Urgent alerts of the kind {{ $labels.kind }} that nobody has acknowledged: {{ $value }}."

      - alert: BeatfoldAlertsNotDelivered
        expr: max without (instance, pod) (beatfold_failing_deliveries) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Webhooks or e-mails keep failing. Their lists of deliveries say why.

  - name: beatfold-service
    rules:
      - alert: BeatfoldDown
        expr: absent(up{job="beatfold"} == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No API answers. Gateways keep their recordings meanwhile.

      - alert: BeatfoldDatabaseDown
        expr: max without (instance, pod) (beatfold_database_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The API cannot use Postgres, so uploads are refused.

      - alert: BeatfoldRequestsFail
        expr: |
          sum without (instance, pod, route, status) (
            rate(beatfold_http_requests_total{route!~"GET /(healthz|readyz|metrics)", status=~"5.."}[15m])
          )
          / sum without (instance, pod, route, status) (
              rate(beatfold_http_requests_total{route!~"GET /(healthz|readyz|metrics)"}[15m])
            )
          > 0.05
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of requests end in a server error. Read the API's log.

      - alert: BeatfoldNoWorkers
        expr: max without (instance, pod) (beatfold_worker_processes) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No worker is running, so nothing is analysed and no webhook is sent.

      - alert: BeatfoldFreshRecordingsWait
        expr: max without (instance, pod) (beatfold_queue_age_seconds{priority="fresh"}) > 600
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A fresh recording has waited over 10 minutes. Read the workers' log, or add workers.

      - alert: BeatfoldBacklogStuck
        expr: |
          max without (instance, pod, priority) (beatfold_queue_age_seconds{priority!="fresh"}) > 3600
          unless max without (instance, pod, priority) (
            increase(beatfold_time_to_result_seconds_count{priority!="fresh"}[30m])
          ) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Old recordings or reanalysis wait, and none was done in 30 minutes.

      - alert: BeatfoldRecordingsParked
        expr: max without (instance, pod) (beatfold_parked_recordings) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Parked recordings: {{ $value }}. Run `beatfold parked list`."

      - alert: BeatfoldResultsUnpublished
        expr: max without (instance, pod) (beatfold_results_age_seconds) > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Kafka takes no results. They wait in Postgres.

  - name: beatfold-collection
    rules:
      - alert: BeatfoldImplantsSilent
        expr: max without (instance, pod) (beatfold_silent_implants) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Implants with no recording for three intervals: {{ $value }}."

      - alert: BeatfoldGatewaysSilent
        expr: max without (instance, pod) (beatfold_silent_gateways) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Gateways with no heartbeat for 10 minutes: {{ $value }}."

      - alert: BeatfoldGatewaysHalted
        expr: max without (instance, pod) (beatfold_halted_gateways) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Gateways that have stopped collecting: {{ $value }}. Check their disks."

      # With fewer than 20 recordings, a few restless hours would be enough.
      - alert: BeatfoldStudyMostlyRejected
        expr: |
          max without (instance, pod, verdict) (increase(beatfold_recordings_by_study_total{verdict="accepted"}[12h]))
          / (
              sum without (verdict) (max without (instance, pod) (increase(beatfold_recordings_by_study_total[12h])))
              >= 20
            )
          < 0.5
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Under half of the recordings of study {{ $labels.study }} were accepted in 12 hours.

      - alert: BeatfoldGatewayMostlyRejected
        expr: |
          max without (instance, pod, verdict) (increase(beatfold_recordings_by_gateway_total{verdict="accepted"}[12h]))
          / (
              sum without (verdict) (max without (instance, pod) (increase(beatfold_recordings_by_gateway_total[12h])))
              >= 20
            )
          < 0.5
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Under half of the recordings from gateway {{ $labels.gateway }} were accepted in 12 hours.
