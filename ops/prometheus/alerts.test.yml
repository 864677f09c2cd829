# promtool test rules ops/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one replica of two is enough
    interval: 1m
    input_series:
      - { series: 'up{job="beatfold", instance="a"}', values: 0x30 }
      - { series: 'up{job="beatfold", instance="b"}', values: 1x10 0x20 }
      - { series: 'beatfold_database_up{instance="a"}', values: 0x30 }
      - { series: 'beatfold_database_up{instance="b"}', values: 1x10 0x20 }
    alert_rule_test:
      - { eval_time: 10m, alertname: BeatfoldDown }
      - { eval_time: 10m, alertname: BeatfoldDatabaseDown }
      - eval_time: 20m
        alertname: BeatfoldDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No API answers. Gateways keep their recordings meanwhile. }
      - eval_time: 20m
        alertname: BeatfoldDatabaseDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The API cannot use Postgres, so uploads are refused." }

  - name: probes do not hide failed uploads
    interval: 1m
    input_series:
      - { series: 'beatfold_http_requests_total{route="GET /healthz", status="200"}', values: 0+100x80 }
      - { series: 'beatfold_http_requests_total{route="POST /v1/recordings", status="201"}', values: 0+5x80 }
      - { series: 'beatfold_http_requests_total{route="POST /v1/recordings", status="500"}', values: 0x20 1x20 1+1x40 }
    alert_rule_test:
      - { eval_time: 37m, alertname: BeatfoldRequestsFail }
      - eval_time: 80m
        alertname: BeatfoldRequestsFail
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Over 5% of requests end in a server error. Read the API's log. }

  - name: a restart of the workers is no alarm, and their loss is
    interval: 1m
    input_series:
      - { series: beatfold_worker_processes, values: 2 0 0 2x10 0x30 }
      - { series: 'beatfold_queue_age_seconds{priority="fresh"}', values: 0 60 120 0x10 0+60x30 }
      - { series: 'beatfold_queue_age_seconds{priority="reanalysis"}', values: 9000+60x44 }
      - { series: beatfold_results_age_seconds, values: 1x13 0+60x30 }
    alert_rule_test:
      - { eval_time: 2m, alertname: BeatfoldNoWorkers }
      - { eval_time: 20m, alertname: BeatfoldFreshRecordingsWait }
      - { eval_time: 20m, alertname: BeatfoldResultsUnpublished }
      - eval_time: 20m
        alertname: BeatfoldNoWorkers
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No worker is running, so nothing is analysed and no webhook is sent." }
      - eval_time: 35m
        alertname: BeatfoldFreshRecordingsWait
        exp_alerts:
          - exp_labels: { severity: critical, priority: fresh }
            exp_annotations: { summary: "A fresh recording has waited over 10 minutes. Read the workers' log, or add workers." }
      - eval_time: 35m
        alertname: BeatfoldResultsUnpublished
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Kafka takes no results. They wait in Postgres. }

  - name: a long reanalysis is no alarm while it moves
    interval: 1m
    input_series:
      - { series: 'beatfold_queue_age_seconds{priority="reanalysis"}', values: 9000+60x120 }
      - { series: 'beatfold_time_to_result_seconds_count{priority="reanalysis"}', values: 0+100x60 6000x60 }
      - { series: 'beatfold_time_to_result_seconds_count{priority="fresh"}', values: 0+100x120 }
    alert_rule_test:
      - { eval_time: 60m, alertname: BeatfoldBacklogStuck }
      - eval_time: 120m
        alertname: BeatfoldBacklogStuck
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Old recordings or reanalysis wait, and none was done in 30 minutes." }

  - name: two replicas give one alert with the true number
    interval: 1m
    input_series:
      - { series: 'beatfold_parked_recordings{instance="a"}', values: 0x20 3x20 }
      - { series: 'beatfold_parked_recordings{instance="b"}', values: 0x20 3x20 }
      - { series: 'beatfold_silent_implants{instance="a"}', values: 0x20 4x20 }
      - { series: 'beatfold_silent_implants{instance="b"}', values: 0x20 4x20 }
      - { series: 'beatfold_silent_gateways{instance="a"}', values: 0x20 1x20 }
      - { series: 'beatfold_halted_gateways{instance="a"}', values: 0x20 2x20 }
    alert_rule_test:
      - { eval_time: 20m, alertname: BeatfoldRecordingsParked }
      - { eval_time: 20m, alertname: BeatfoldImplantsSilent }
      - { eval_time: 20m, alertname: BeatfoldGatewaysSilent }
      - { eval_time: 20m, alertname: BeatfoldGatewaysHalted }
      - eval_time: 40m
        alertname: BeatfoldRecordingsParked
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Parked recordings: 3. Run `beatfold parked list`." }
      - eval_time: 40m
        alertname: BeatfoldImplantsSilent
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Implants with no recording for three intervals: 4." }
      - eval_time: 40m
        alertname: BeatfoldGatewaysSilent
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Gateways with no heartbeat for 10 minutes: 1." }
      - eval_time: 40m
        alertname: BeatfoldGatewaysHalted
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Gateways that have stopped collecting: 2. Check their disks." }

  - name: only the poor study and gateway are named, and not one with few recordings
    interval: 5m
    input_series:
      - { series: 'beatfold_recordings_by_study_total{study="good", verdict="accepted"}', values: 0+9x60 }
      - { series: 'beatfold_recordings_by_study_total{study="good", verdict="rejected"}', values: 0+1x60 }
      - { series: 'beatfold_recordings_by_study_total{study="poor", verdict="accepted"}', values: 0+1x60 }
      - { series: 'beatfold_recordings_by_study_total{study="poor", verdict="rejected"}', values: 0+2x60 }
      - { series: 'beatfold_recordings_by_study_total{study="small", verdict="accepted"}', values: 0x60 }
      - { series: 'beatfold_recordings_by_study_total{study="small", verdict="rejected"}', values: 0x10 9x50 }
      - { series: 'beatfold_recordings_by_gateway_total{gateway="barn", verdict="accepted"}', values: 0+9x60 }
      - { series: 'beatfold_recordings_by_gateway_total{gateway="barn", verdict="rejected"}', values: 0+1x60 }
      - { series: 'beatfold_recordings_by_gateway_total{gateway="yard", verdict="accepted"}', values: 0x60 }
      - { series: 'beatfold_recordings_by_gateway_total{gateway="yard", verdict="rejected"}', values: 0+2x60 }
    alert_rule_test:
      - eval_time: 5h
        alertname: BeatfoldStudyMostlyRejected
        exp_alerts:
          - exp_labels: { severity: warning, study: poor }
            exp_annotations: { summary: Under half of the recordings of study poor were accepted in 12 hours. }
      - eval_time: 5h
        alertname: BeatfoldGatewayMostlyRejected
        exp_alerts:
          - exp_labels: { severity: warning, gateway: yard }
            exp_annotations: { summary: Under half of the recordings from gateway yard were accepted in 12 hours. }

  - name: an urgent alert pages at once and until it is acknowledged, and a failing delivery only if it lasts
    interval: 1m
    input_series:
      - { series: 'beatfold_unacknowledged_urgent_alerts{kind="no_heartbeat", instance="a"}', values: 0 1 1 0 }
      - { series: 'beatfold_unacknowledged_urgent_alerts{kind="no_heartbeat", instance="b"}', values: 0 1 1 0 }
      - { series: beatfold_failing_deliveries, values: 1x12 }
    alert_rule_test:
      - eval_time: 1m
        alertname: BeatfoldAnimalInDanger
        exp_alerts:
          - exp_labels: { severity: critical, kind: no_heartbeat }
            exp_annotations: { summary: "Urgent alerts of the kind no_heartbeat that nobody has acknowledged: 1." }
      - { eval_time: 3m, alertname: BeatfoldAnimalInDanger, exp_alerts: [] }
      - { eval_time: 5m, alertname: BeatfoldAlertsNotDelivered, exp_alerts: [] }
      - eval_time: 11m
        alertname: BeatfoldAlertsNotDelivered
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Webhooks or e-mails keep failing. Their lists of deliveries say why. }
