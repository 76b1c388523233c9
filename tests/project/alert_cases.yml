rule_files: [../../deploy/alerts.yml]
tests:
  - name: lasting trouble raises each alert
    interval: 1m
    input_series:
      - series: 'rdap_negotiator_requests_total{job="r",status="2xx"}'
        values: 0+600x60
      - series: 'rdap_negotiator_requests_total{job="r",status="5xx"}'
        values: 0+60x60
      - series: 'rdap_negotiator_errors_total{job="r",cause="overloaded"}'
        values: 0+1x60
      - series: 'rdap_negotiator_queued{job="r"}'
        values: 3x60
      - series: 'rdap_negotiator_memory_used_bytes{job="r"}'
        values: 70x60
      - series: 'rdap_negotiator_memory_budget_bytes{job="r"}'
        values: 100x60
      - series: 'rdap_negotiator_fallbacks_total{job="r",kind="unparsed"}'
        values: 0+60x60
      - series: 'rdap_negotiator_history_events_total{job="r",event="dropped_database"}'
        values: 0+1x60
      - series: 'rdap_negotiator_not_implemented_total{job="r"}'
        values: 0+6x60
      - series: 'rdap_negotiator_history_stalled_seconds{job="r"}'
        values: 0+60x60
      - series: 'rdap_negotiator_log_lines_dropped_total{job="r"}'
        values: 0x55 7x4
    alert_rule_test:
      - alertname: RdapHistoryHasStopped
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: warning}
            exp_annotations:
              summary: A worker has failed to record any lookup for over five minutes. Look for "history" in the log.
      - alertname: RdapLogLinesAreDropped
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: warning}
            exp_annotations:
              summary: Log lines are dropped, because the reader of standard error is too slow or the disk is full.
      - alertname: RdapRequestsFail
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: critical}
            exp_annotations:
              summary: More than 5% of requests fail. The proxy's log names the cause, unless the error is the backend's own.
      - alertname: RdapOverloaded
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: critical, cause: overloaded}
            exp_annotations:
              summary: Requests get 503, because the proxy has no free slot or memory.
      - alertname: RdapRequestsQueue
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: warning}
            exp_annotations:
              summary: Requests keep waiting for the backend. Raise threads if it can take more.
      - alertname: RdapMemoryBudgetIsShort
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: warning}
            exp_annotations:
              summary: Large responses use most of the memory budget. Add workers or replicas.
      - alertname: RdapAnswersAreNotNegotiated
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: warning, kind: unparsed}
            exp_annotations:
              summary: More than 1% of responses are not rewritten as planned. Run check on an access log.
      - alertname: RdapHistoryCannotRecord
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: r, severity: warning, event: dropped_database}
            exp_annotations:
              summary: The journal's database fails, so changes go unrecorded.

  - name: slight or passing trouble raises none
    interval: 1m
    input_series:
      - series: 'rdap_negotiator_requests_total{job="r",status="2xx"}'
        values: 0+600x60
      - series: 'rdap_negotiator_requests_total{job="r",status="5xx"}'
        values: 0+6x60
      - series: 'rdap_negotiator_errors_total{job="r",cause="overloaded"}'
        values: 0+1x3 3x56
      - series: 'rdap_negotiator_queued{job="r"}'
        values: 0x55 9x4
      - series: 'rdap_negotiator_memory_used_bytes{job="r"}'
        values: 10x58 99 99
      - series: 'rdap_negotiator_memory_budget_bytes{job="r"}'
        values: 100x60
      - series: 'rdap_negotiator_fallbacks_total{job="r",kind="unparsed"}'
        values: 0+1x60
      - series: 'rdap_negotiator_history_events_total{job="r",event="dropped_database"}'
        values: 0x55 1+1x4
      - series: 'rdap_negotiator_history_stalled_seconds{job="r"}'
        values: 0x58 3600 0
      - series: 'rdap_negotiator_log_lines_dropped_total{job="r"}'
        values: 0x9 7x50
    alert_rule_test:
      - {alertname: RdapHistoryHasStopped, eval_time: 59m}
      - {alertname: RdapLogLinesAreDropped, eval_time: 60m}
      - {alertname: RdapRequestsFail, eval_time: 60m}
      - {alertname: RdapOverloaded, eval_time: 60m}
      - {alertname: RdapRequestsQueue, eval_time: 60m}
      - {alertname: RdapMemoryBudgetIsShort, eval_time: 60m}
      - {alertname: RdapAnswersAreNotNegotiated, eval_time: 60m}
      - {alertname: RdapHistoryCannotRecord, eval_time: 60m}

  - name: queries that the backend does not implement are no failures
    interval: 1m
    input_series:
      - series: 'rdap_negotiator_requests_total{job="r",status="2xx"}'
        values: 0+600x60
      - series: 'rdap_negotiator_requests_total{job="r",status="5xx"}'
        values: 0+306x60
      - series: 'rdap_negotiator_not_implemented_total{job="r"}'
        values: 0+300x60
    alert_rule_test:
      - {alertname: RdapRequestsFail, eval_time: 60m}
