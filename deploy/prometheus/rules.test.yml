# promtool test rules rules.test.yml. Time starts at 0, so a process that started at -3600 is an hour old.
rule_files: [rules.yml]
evaluation_interval: 15s

tests:
  - name: a fault between two scrapes fires once for two replicas, and resolves
    interval: 15s
    input_series:
      - {series: 'gfmwatch_alarms_total{instance="a", site="s", inverter="i", fault="bridge"}', values: 0x3 1x40}
      - {series: 'gfmwatch_alarms_total{instance="b", site="s", inverter="i", fault="bridge"}', values: 7x3 8x40}
      - {series: 'process_start_time_seconds{instance="a"}', values: -3600x44}
      - {series: 'process_start_time_seconds{instance="b"}', values: -3600x44}
    alert_rule_test:
      - {eval_time: 45s, alertname: GfmwatchFault}
      - eval_time: 1m
        alertname: GfmwatchFault
        exp_alerts: &fault
          - exp_labels: {severity: critical, site: s, inverter: i, fault: bridge}
            exp_annotations: {summary: "s: bridge fault at i", runbook_url: "docs/operations.md#a-fault-alarm"}
      - {eval_time: 7m, alertname: GfmwatchFault}

  - name: a fault before the first scrape fires
    interval: 15s
    input_series:
      - {series: 'gfmwatch_alarms_total{instance="a", site="s", inverter="i", fault="bridge"}', values: 1x40}
      - {series: 'process_start_time_seconds{instance="a"}', values: -5x40}
    alert_rule_test:
      - {eval_time: 0s, alertname: GfmwatchFault, exp_alerts: *fault}
      - {eval_time: 6m, alertname: GfmwatchFault}

  - name: so it does where the process's start is not exported
    interval: 15s
    input_series:
      - {series: 'gfmwatch_alarms_total{instance="a", site="s", inverter="i", fault="bridge"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 0s, alertname: GfmwatchFault, exp_alerts: *fault}
      - {eval_time: 6m, alertname: GfmwatchFault}

  - name: a restart and a fault between two scrapes fire, though the counter stays at 1
    interval: 15s
    input_series:
      - {series: 'gfmwatch_alarms_total{instance="a", site="s", inverter="i", fault="bridge"}', values: 1x40}
      - {series: 'process_start_time_seconds{instance="a"}', values: -3600x27 410x12}
    alert_rule_test:
      - {eval_time: 6m45s, alertname: GfmwatchFault}
      - {eval_time: 7m, alertname: GfmwatchFault, exp_alerts: *fault}

  - name: old alarms fire neither when Prometheus starts nor when the daemon restarts
    interval: 15s
    input_series:
      - {series: 'gfmwatch_alarms_total{instance="a", site="s", inverter="i", fault="bridge"}', values: 3x3 0x10}
      - {series: 'process_start_time_seconds{instance="a"}', values: -3600x3 50x10}
    alert_rule_test:
      - {eval_time: 30s, alertname: GfmwatchFault}
      - {eval_time: 2m, alertname: GfmwatchFault}

  - name: a lasting fault keeps firing
    interval: 15s
    input_series:
      - {series: 'gfmwatch_alarm_active{instance="a", site="s", inverter="i", fault="bridge"}', values: 1x60}
    alert_rule_test:
      - {eval_time: 15m, alertname: GfmwatchFault, exp_alerts: *fault}

  - name: an inverter is silent if no replica hears it
    interval: 15s
    input_series:
      - {series: 'gfmwatch_data_age_seconds{instance="a", site="s", inverter="i"}', values: 0+15x8}
      - {series: 'gfmwatch_data_age_seconds{instance="b", site="s", inverter="i"}', values: 0x3 15+15x4}
    alert_rule_test:
      - {eval_time: 45s, alertname: GfmwatchInverterSilent}
      - eval_time: 90s
        alertname: GfmwatchInverterSilent
        exp_alerts:
          - exp_labels: {severity: critical, site: s, inverter: i}
            exp_annotations: {summary: "s: no data from i", runbook_url: "docs/operations.md#an-inverter-is-silent"}

  - name: a lost broker is not blamed on the inverters
    interval: 15s
    input_series:
      - {series: 'gfmwatch_broker_connected{instance="a"}', values: 1 0x8}
      - {series: 'gfmwatch_data_age_seconds{instance="a", site="s", inverter="i"}', values: 0+15x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: GfmwatchInverterSilent}
      - eval_time: 1m
        alertname: GfmwatchBrokerAway
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a cannot reach its broker, runbook_url: "docs/operations.md#the-broker-is-away"}

  - name: a site is unwatched once its last replica is down
    interval: 15s
    input_series:
      - {series: 'up{job="gfmwatch", instance="a"}', values: 1 0x20}
      - {series: 'gfmwatch_armed{instance="a", site="s", inverter="i"}', values: 1 stale}
      - {series: 'gfmwatch_armed{instance="b", site="s", inverter="i"}', values: 1x8 stale}
    alert_rule_test:
      - eval_time: 1m
        alertname: GfmwatchDaemonDown
        exp_alerts:
          - exp_labels: {severity: critical, job: gfmwatch, instance: a}
            exp_annotations: {summary: a is down, runbook_url: &down "docs/operations.md#the-daemon-is-down"}
      - {eval_time: 2m, alertname: GfmwatchSiteUnwatched}
      - eval_time: 3m
        alertname: GfmwatchSiteUnwatched
        exp_alerts:
          - exp_labels: {severity: critical, site: s}
            exp_annotations: {summary: "s: no daemon watches it", runbook_url: *down}

  - name: having no daemon to scrape fires
    alert_rule_test:
      - eval_time: 1m
        alertname: GfmwatchDaemonDown
        exp_alerts:
          - exp_labels: {severity: critical, job: gfmwatch}
            exp_annotations: {summary: every daemon is down, runbook_url: *down}

  - name: dropped frames fire, but not duplicates or the odd lost frame
    interval: 15s
    input_series:
      - {series: 'gfmwatch_frames_rejected_total{instance="a", site="s", reason="late"}', values: 0 1x8}
      - {series: 'gfmwatch_frames_rejected_total{instance="a", site="s", reason="duplicate"}', values: 0+9x9}
      - {series: 'gfmwatch_frames_rejected_total{instance="a", site="s", reason="overload"}', values: 0 900x8}
      - {series: 'gfmwatch_samples_total{instance="a", site="s", inverter="i"}', values: 0+147000x9}
      - {series: 'gfmwatch_samples_missing_total{instance="a", site="s", inverter="i"}', values: 0+3000x9}
      - {series: 'gfmwatch_samples_total{instance="a", site="s", inverter="j"}', values: 0+149990x9}
      - {series: 'gfmwatch_samples_missing_total{instance="a", site="s", inverter="j"}', values: 0+10x9}
    alert_rule_test:
      - eval_time: 2m
        alertname: GfmwatchFramesRejected
        exp_alerts:
          - exp_labels: {severity: warning, site: s, reason: late}
            exp_annotations:
              {summary: "s: frames are rejected (late)", runbook_url: "docs/operations.md#frames-are-rejected"}
      - eval_time: 2m
        alertname: GfmwatchSamplesMissing
        exp_alerts:
          - exp_labels: {severity: warning, site: s, inverter: i}
            exp_annotations:
              {summary: "s: 2% of i's samples are missing", runbook_url: "docs/operations.md#samples-are-missing"}
      - eval_time: 2m
        alertname: GfmwatchOverloaded
        exp_alerts: &overloaded
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a cannot keep up with its telemetry
              runbook_url: docs/operations.md#the-daemon-is-overloaded

  - name: a backlog fires before any frame is shed
    interval: 15s
    input_series:
      - {series: 'gfmwatch_frame_latency_seconds_bucket{instance="a", le="0.25"}', values: 0+100x4 400x4}
      - {series: 'gfmwatch_frame_latency_seconds_bucket{instance="a", le="1.0"}', values: 0+100x9}
      - {series: 'gfmwatch_frame_latency_seconds_bucket{instance="a", le="+Inf"}', values: 0+100x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: GfmwatchOverloaded}
      - {eval_time: 2m, alertname: GfmwatchOverloaded, exp_alerts: *overloaded}

  - name: the other warnings fire when their metrics move, and not before
    interval: 15s
    input_series:
      - {series: 'gfmwatch_armed{instance="a", site="s", inverter="i"}', values: 0x8 1x8}
      - {series: 'gfmwatch_located{instance="a", site="s", inverter="i"}', values: 0x17}
      - {series: 'gfmwatch_clock_steps_total{instance="a", site="s", inverter="i"}', values: 0x8 1x8}
      - {series: 'gfmwatch_events_dropped_total{instance="a"}', values: 0x8 1x8}
      - {series: 'gfmwatch_journal_failures_total{instance="a"}', values: 0x8 1x8}
      - {series: 'gfmwatch_last_reload_successful{instance="a"}', values: 1x8 0x8}
    promql_expr_test:
      - {eval_time: 2m, expr: 'ALERTS{severity="warning"}'}
      - eval_time: 4m
        expr: group by (alertname) (ALERTS{severity="warning", alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="GfmwatchBusbarNotLocated"}', value: 1}
          - {labels: '{alertname="GfmwatchClockStepped"}', value: 1}
          - {labels: '{alertname="GfmwatchEventsDropped"}', value: 1}
          - {labels: '{alertname="GfmwatchJournalFails"}', value: 1}
          - {labels: '{alertname="GfmwatchReloadRefused"}', value: 1}
