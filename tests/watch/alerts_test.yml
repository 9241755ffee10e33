# For `promtool test rules`. Each case lists every alert that is firing, so one too many fails as well.
rule_files: [../../configs/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: each alarm fires, and critical hides warning
    interval: 1m
    input_series:
      - {series: 'stepwatch_unit_alarm{unit="a",alarm="warning"}', values: 0 1 1 0}
      - {series: 'stepwatch_unit_alarm{unit="a",alarm="critical"}', values: 0 0 1 0}
      - {series: 'stepwatch_unit_alarm{unit="b",alarm="anomaly"}', values: 0 1 0 0}
      - {series: 'stepwatch_unit_alarm{unit="b",alarm="stalled"}', values: 0 1 0 0}
      - {series: 'stepwatch_unit_alarm{unit="b",alarm="unfamiliar"}', values: 0 1 0 0}
    promql_expr_test:
      - expr: &firing count by (alertname, unit) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="StepwatchWarning",unit="a"}', value: 1}
          - {labels: '{alertname="StepwatchAnomaly",unit="b"}', value: 1}
          - {labels: '{alertname="StepwatchStalled",unit="b"}', value: 1}
          - {labels: '{alertname="StepwatchUnfamiliar",unit="b"}', value: 1}
      - {expr: *firing, eval_time: 3m, exp_samples: []}
    alert_rule_test:
      - {eval_time: 2m, alertname: StepwatchWarning, exp_alerts: []}
      - eval_time: 2m
        alertname: StepwatchCritical
        exp_alerts:
          - exp_labels: {unit: a, alarm: critical, severity: critical}
            exp_annotations: {summary: a is close to failure.}

  - name: an anomalous run between two scrapes fires for ten minutes
    interval: 1m
    input_series:
      - {series: 'stepwatch_unit_anomalous_runs_total{unit="arm"}', values: 0 0 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: [{labels: '{alertname="StepwatchAnomalousRun",unit="arm"}', value: 1}]
      - {expr: *firing, eval_time: 15m, exp_samples: []}

  - name: a lost agent is one alert and no recovery, and a retired one is none
    interval: 1m
    input_series:
      - {series: stepwatch_watch_connected, values: 1x20}
      - {series: 'stepwatch_agent_online{agent="gate"}', values: 1 0x20}
      - {series: 'stepwatch_agent_units{agent="gate"}', values: 1x20}
      - {series: 'stepwatch_agent_online{agent="retired"}', values: 0x20}
      - {series: 'stepwatch_agent_units{agent="retired"}', values: 0x20}
      - {series: 'stepwatch_unit_live{unit="a",agent="gate"}', values: 1 0x20}
      - {series: 'stepwatch_unit_alarm{unit="a",alarm="critical"}', values: 1 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="StepwatchAgentOffline"}', value: 1}
          - {labels: '{alertname="StepwatchCritical",unit="a"}', value: 1}

  - name: a silent unit and a standing fault of an agent that is online
    interval: 1m
    input_series:
      - {series: 'stepwatch_agent_online{agent="gate"}', values: 1x20}
      - {series: 'stepwatch_agent_problems{agent="gate"}', values: 1x20}
      - {series: 'stepwatch_unit_live{unit="a",agent="gate"}', values: 0x20}
      - {series: 'stepwatch_unit_live{unit="b",agent="gate"}', values: 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="StepwatchAgentProblem"}', value: 1}
          - {labels: '{alertname="StepwatchUnitNotLive",unit="a"}', value: 1}

  - name: a lost broker is one alert
    interval: 1m
    input_series:
      - {series: stepwatch_watch_connected, values: 0x20}
      - {series: 'stepwatch_agent_online{agent="gate"}', values: 0x20}
      - {series: 'stepwatch_agent_units{agent="gate"}', values: 1x20}
      - {series: 'stepwatch_unit_live{unit="a",agent="gate"}', values: 0x20}
      - {series: 'stepwatch_unit_live{unit="b",agent="unknown"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples: [{labels: '{alertname="StepwatchBrokerLost"}', value: 1}]

  - name: a watch that shows nothing, and one that is down
    interval: 1m
    input_series:
      - {series: 'stepwatch_watch_connected{job="stepwatch",instance="one"}', values: 1x20}
      - {series: 'up{job="stepwatch",instance="two"}', values: 0x20}
      - {series: 'up{job="other"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="StepwatchNoUnits"}', value: 1}
          - {labels: '{alertname="StepwatchDown"}', value: 1}
