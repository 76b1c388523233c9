# Prometheus rules; list this file under rule_files. docs/limits.md explains each cause.
groups:
  - name: rdap-negotiator
    rules:
      # A 501 is how an RDAP server says that it does not offer a kind of query (RFC 9082).
      - alert: RdapRequestsFail
        expr: >-
          (sum by (job) (rate(rdap_negotiator_requests_total{status="5xx"}[5m]))
          - sum by (job) (rate(rdap_negotiator_not_implemented_total[5m]))
          or sum by (job) (rate(rdap_negotiator_requests_total{status="5xx"}[5m])))
          / sum by (job) (rate(rdap_negotiator_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: More than 5% of requests fail. The proxy's log names the cause, unless the error is the backend's own.

      - alert: RdapOverloaded
        expr: rate(rdap_negotiator_errors_total{cause="overloaded"}[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Requests get 503, because the proxy has no free slot or memory.

      - alert: RdapRequestsQueue
        expr: min_over_time(rdap_negotiator_queued[10m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests keep waiting for the backend. Raise threads if it can take more.

      - alert: RdapMemoryBudgetIsShort
        expr: >-
          avg_over_time(rdap_negotiator_memory_used_bytes[10m])
          / rdap_negotiator_memory_budget_bytes > 0.6
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Large responses use most of the memory budget. Add workers or replicas.

      - alert: RdapAnswersAreNotNegotiated
        expr: >-
          sum by (job, kind) (rate(rdap_negotiator_fallbacks_total[15m]))
          / ignoring (kind) group_left sum by (job) (rate(rdap_negotiator_requests_total[15m])) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: More than 1% of responses are not rewritten as planned. Run check on an access log.

      - alert: RdapHistoryCannotRecord
        expr: rate(rdap_negotiator_history_events_total{event="dropped_database"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The journal's database fails, so changes go unrecorded.

      - alert: RdapHistoryHasStopped
        expr: rdap_negotiator_history_stalled_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A worker has failed to record any lookup for over five minutes. Look for "history" in the log.

      - alert: RdapLogLinesAreDropped
        expr: increase(rdap_negotiator_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Log lines are dropped, because the reader of standard error is too slow or the disk is full.
