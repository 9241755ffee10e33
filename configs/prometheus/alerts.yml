# Alerts on the /metrics of `stepwatch watch --http`, scraped as the job `stepwatch`.
groups:
  # The agent has waited out the noise already, so these fire at once. A unit that is not live has no alarm
  # series. Its last alarm is held for a day, so that a lost gateway is not announced as a recovery.
  - name: stepwatch-units
    rules:
      - alert: StepwatchCritical
        expr: last_over_time(stepwatch_unit_alarm{alarm="critical"}[1d]) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} is close to failure."

      - alert: StepwatchWarning
        expr: >-
          last_over_time(stepwatch_unit_alarm{alarm="warning"}[1d]) == 1
          unless ignoring (alarm) last_over_time(stepwatch_unit_alarm{alarm="critical"}[1d]) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} is wearing out. Plan its maintenance."

      - alert: StepwatchAnomaly
        expr: last_over_time(stepwatch_unit_alarm{alarm="anomaly"}[1d]) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} has moved away from its normal behaviour."

      - alert: StepwatchStalled
        expr: last_over_time(stepwatch_unit_alarm{alarm="stalled"}[1d]) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} stands still in mid-task."

      - alert: StepwatchUnfamiliar
        expr: last_over_time(stepwatch_unit_alarm{alarm="unfamiliar"}[1d]) == 1
        labels: {severity: warning}
        annotations:
          summary: "The readings of {{ $labels.unit }} cannot be trusted. Check its sensors."

      # A robot's run can begin and end between two scrapes, so runs are counted.
      - alert: StepwatchAnomalousRun
        expr: increase(stepwatch_unit_anomalous_runs_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} had an anomalous run in the last ten minutes."

  # Each fault in the chain from sensor to Prometheus raises one alert, and none for what lies behind it.
  - name: stepwatch-monitoring
    rules:
      - alert: StepwatchUnitNotLive
        expr: stepwatch_unit_live == 0 unless on (job, instance, agent) stepwatch_agent_online == 0
          unless on (job, instance) stepwatch_watch_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} has no current readings."

      - alert: StepwatchAgentOffline
        expr: stepwatch_agent_online == 0 and stepwatch_agent_units > 0
          unless on (job, instance) stepwatch_watch_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Agent {{ $labels.agent }} is offline. Its units are not watched."

      - alert: StepwatchAgentProblem
        expr: stepwatch_agent_problems > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Agent {{ $labels.agent }} has a standing fault, which the fleet page names."

      - alert: StepwatchNoUnits
        expr: stepwatch_watch_connected == 1 unless on (job, instance) stepwatch_unit_live
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No unit has reported to stepwatch watch."

      - alert: StepwatchBrokerLost
        expr: stepwatch_watch_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "stepwatch watch has lost the broker. Nothing is live."

      - alert: StepwatchDown
        expr: up{job="stepwatch"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "stepwatch watch does not answer. Nothing is live."
