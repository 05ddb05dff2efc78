# promtool test rules prometheus/rules_test.yml. A check with no exp_alerts expects silence.
rule_files: [rules.yml]

tests:
  - name: a flicker seen by two verifiers is one alert, which ends
    interval: 1m
    input_series:
      - series: escd_monitor_firing{monitor="chip", stream="fez", instance="a"}
        values: 0 0 7 0 0 7 0x10
      - series: escd_monitor_firing{monitor="chip", stream="fez", instance="b"}
        values: 0 0 7 0 0 7 0x10
    alert_rule_test:
      - {eval_time: 1m, alertname: EscdMonitorFiring}
      - eval_time: 4m
        alertname: EscdMonitorFiring
        exp_alerts:
          - exp_labels: {monitor: chip, stream: fez, severity: critical}
            exp_annotations: {summary: "chip on fez has up to 7 alarms firing"}
      - {eval_time: 11m, alertname: EscdMonitorFiring}

  - name: a monitor waits, then fails
    interval: 1m
    input_series:
      - series: escd_monitor_health{monitor="chip", stream="fez", health="waiting"}
        values: 1x11 stale
      - series: escd_monitor_health{monitor="chip", stream="fez", health="failed"}
        values: _x12 1
      - series: escd_monitor_health{monitor="new", stream="fez", health="learning"}
        values: 1x12
    alert_rule_test:
      - {eval_time: 9m, alertname: EscdMonitorWaiting}
      - eval_time: 11m
        alertname: EscdMonitorWaiting
        exp_alerts:
          - exp_labels: {monitor: chip, stream: fez, severity: warning}
            exp_annotations: {summary: "chip is not watching all of fez as it is now"}
      - {eval_time: 11m, alertname: EscdMonitorFailed}
      - eval_time: 12m
        alertname: EscdMonitorFailed
        exp_alerts:
          - exp_labels: {monitor: chip, stream: fez, severity: critical}
            exp_annotations: {summary: "chip has failed, and watches nothing until it is reset"}

  - name: only a running monitor that loses ground is behind
    interval: 1m
    input_series:
      - series: escd_monitor_lag_records{monitor="chip", stream="fez"}
        values: 30000+1000x20
      - series: escd_monitor_status{monitor="chip", stream="fez", status="watching"}
        values: 1x20
      - series: escd_monitor_lag_records{monitor="stopped", stream="fez"}
        values: 30000+1000x20
      - series: escd_monitor_status{monitor="stopped", stream="fez", status="alarmed"}
        values: 1x20
      - series: escd_monitor_lag_records{monitor="replay", stream="fez"}
        values: 900000-1000x20
      - series: escd_monitor_status{monitor="replay", stream="fez", status="watching"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 10m, alertname: EscdMonitorBehind}
      - eval_time: 20m
        alertname: EscdMonitorBehind
        exp_alerts:
          - exp_labels: {monitor: chip, stream: fez, severity: warning}
            exp_annotations: {summary: "chip cannot keep up with fez"}

  - name: a stream stalls and a lab goes away, but a finished stream is no fault
    interval: 1m
    input_series:
      - series: escd_stream_status{lab="one", stream="fez", status="stalled"}
        values: 1x5
      - series: escd_stream_status{lab="one", stream="old", status="finished"}
        values: 1x5
      - series: escd_lab_up{lab="one"}
        values: 1x5
      - series: escd_lab_up{lab="two"}
        values: 1 1 0x3
    alert_rule_test:
      - {eval_time: 1m, alertname: EscdStreamStalled}
      - eval_time: 3m
        alertname: EscdStreamStalled
        exp_alerts:
          - exp_labels: {lab: one, stream: fez, severity: critical}
            exp_annotations: {summary: "fez gives no records, so nothing on it is being watched"}
      - {eval_time: 3m, alertname: EscdLabDown}
      - eval_time: 5m
        alertname: EscdLabDown
        exp_alerts:
          - exp_labels: {lab: two, severity: critical}
            exp_annotations: {summary: "The lab at two does not answer a verifier"}

  - name: one verifier is enough
    interval: 1m
    input_series:
      - series: up{job="escd", instance="a"}
        values: 0x10
      - series: up{job="escd", instance="b"}
        values: 1x4 0x5
    alert_rule_test:
      - {eval_time: 4m, alertname: EscdVerifierDown}
      - eval_time: 8m
        alertname: EscdVerifierDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No verifier answers, so silence proves nothing"}

  - name: new store errors and old deliveries
    interval: 1m
    input_series:
      - series: escd_store_errors_total{instance="a"}
        values: 3x5 4x15
      - series: escd_deliveries{webhook="wh", status="pending"}
        values: 2x20
      - series: escd_deliveries{webhook="fine", status="delivered"}
        values: 9x20
      - series: escd_webhook_status{webhook="wh", status="failing"}
        values: 1x20
      - series: escd_webhook_status{webhook="fine", status="enabled"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 4m, alertname: EscdWebhookFailing}
      - eval_time: 6m
        alertname: EscdWebhookFailing
        exp_alerts:
          - exp_labels: {webhook: wh, severity: warning}
            exp_annotations: {summary: "Events do not reach the webhook wh"}
      - {eval_time: 5m, alertname: EscdStoreErrors}
      - eval_time: 7m
        alertname: EscdStoreErrors
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a cannot use its store, so alarms may be late"}
      - {eval_time: 14m, alertname: EscdDeliveriesStuck}
      - eval_time: 16m
        alertname: EscdDeliveriesStuck
        exp_alerts:
          - exp_labels: {webhook: wh, severity: warning}
            exp_annotations: {summary: "Events are waiting for the webhook wh"}
