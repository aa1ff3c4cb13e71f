# Example alerts for sin. Change the windows and severities to suit your site.
groups:
  - name: sin-policies
    rules:
      # Whoever can make a client look up a name can cause this with origin="dns",
      # and whoever can send you mail with origin="incoming".
      - alert: SINPolicyMismatch
        expr: increase(sin_policy_checks_total{status="mismatch"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} was served a policy that does not match its fingerprint ({{ $labels.origin }})"

      # A stranger can cause this too, with an authority of their own.
      - alert: SINPolicyRollback
        expr: increase(sin_policy_rollbacks_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused signed rules that are older than it has seen"

      - alert: SINStateDirectoryFailing
        expr: increase(sin_state_errors_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read or write its state directory"

      - alert: SINRedisUnavailable
        expr: sin_redis_state{state="up"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot learn what the rest of the fleet has seen"

  - name: sin-mail
    rules:
      # The window outlasts Postfix's longest wait between attempts, 4000 s, so
      # the alert holds for as long as a message is stuck.
      - alert: SINMailDeferred
        expr: >
          increase(sin_mail_deliveries_total{outcome="deferred"}[75m]) > 0
          or increase(sin_milter_recipients_total{outcome="deferred"}[75m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is deferring mail for strong addresses"

  - name: sin-service
    rules:
      - alert: SINDown
        expr: up{job="sin"} == 0 or sin_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down or not ready"

      - alert: SINReloadFailed
        expr: sin_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a config file that it cannot use, and may not start again"

      - alert: SINUpstreamDown
        expr: sin_upstream_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no answer from {{ $labels.upstream }}"

      - alert: SINQueriesFailing
        expr: >
          sum without (rcode) (rate(sin_dns_responses_total{rcode="SERVFAIL"}[5m]))
          / sum without (rcode) (rate(sin_dns_responses_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} fails over a tenth of its queries"
