# Alerts for verifiers that are scraped as the job `escd`. docs/reference/operations.md describes them.
# Every verifier on a store reports all its monitors, so `max by` makes one alert of them.
groups:
  - name: escd-devices
    rules:
      - alert: EscdMonitorFiring
        # Looking back keeps a flickering qubit from being announced again and again.
        expr: max by (monitor, stream) (max_over_time(escd_monitor_firing[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} on {{ $labels.stream }} has up to {{ $value }} alarms firing"

  - name: escd-service
    rules:
      - alert: EscdMonitorFailed
        expr: max by (monitor, stream) (escd_monitor_health{health="failed"})
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} has failed, and watches nothing until it is reset"

      - alert: EscdMonitorWaiting
        expr: max by (monitor, stream) (escd_monitor_health{health="waiting"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} is not watching all of {{ $labels.stream }} as it is now"

      - alert: EscdMonitorBehind
        # A stopped monitor's lag grows as well, and a replay's shrinks.
        expr: |
          max by (monitor, stream) (
            escd_monitor_lag_records > 20000
            and deriv(escd_monitor_lag_records[5m]) > 0
            and ignoring (status) escd_monitor_status{status="watching"}
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} cannot keep up with {{ $labels.stream }}"

      - alert: EscdStreamStalled
        expr: max by (lab, stream) (escd_stream_status{status=~"stalled|failed"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.stream }} gives no records, so nothing on it is being watched"

      - alert: EscdLabDown
        expr: min by (lab) (escd_lab_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The lab at {{ $labels.lab }} does not answer a verifier"

      - alert: EscdVerifierDown
        expr: absent(up{job="escd"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No verifier answers, so silence proves nothing

      - alert: EscdStoreErrors
        expr: max by (instance) (increase(escd_store_errors_total[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its store, so alarms may be late"

      - alert: EscdWebhookFailing
        expr: max by (webhook) (escd_webhook_status{status!="enabled"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Events do not reach the webhook {{ $labels.webhook }}"

      - alert: EscdDeliveriesStuck
        expr: max by (webhook) (escd_deliveries{status="pending"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Events are waiting for the webhook {{ $labels.webhook }}"
