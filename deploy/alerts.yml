# Prometheus alert rules for ryu_sol. List this file under `rule_files`, and scrape the controllers
# of one network as the job `ryu_sol`. The text of each warning is in `ryu-sol status`.
groups:
  - name: ryu_sol.controller
    rules:
      - alert: RyuSolNoActiveController
        expr: absent(ryu_sol_active == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller leads the network
          description: Switches keep forwarding, but new hosts and repairs must wait.
      - alert: RyuSolControllerDown
        expr: up{job="ryu_sol"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Controller {{ $labels.instance }} does not answer"
      - alert: RyuSolNotReady
        expr: ryu_sol_ready == 0 and ryu_sol_active == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Controller {{ $labels.instance }} has no switches"
      - alert: RyuSolInternalFault
        expr: increase(ryu_sol_internal_faults_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Controller {{ $labels.instance }} met a bug; its log has the traceback"
      - alert: RyuSolSolvesFail
        expr: ryu_sol_warnings_of_kind{kind="solve"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Solves keep failing, so the last plan stays
      - alert: RyuSolUpdatesFail
        expr: ryu_sol_warnings_of_kind{kind=~"update|room|quarantine"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Switches do not take their rules ({{ $labels.kind }})"
      - alert: RyuSolFrequentReplans
        expr: increase(ryu_sol_replans_total[10m]) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The plan changes more than six times a minute
          description: Look for a flapping link, or raise replan.hold.

  - name: ryu_sol.network
    rules:
      - alert: RyuSolClassesDropped
        expr: ryu_sol_unrouted_classes > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} classes have no path, and are dropped"
      # A controller names only what it has seen go. After a restart, the counts still tell.
      - alert: RyuSolSwitchLost
        expr: >-
          (ryu_sol_switch_down or on (instance) ryu_sol_switches < max_over_time(ryu_sol_switches[1h]))
          and on (instance) ryu_sol_active == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Switch {{ or $labels.switch "(unknown)" }} is no longer connected'
      - alert: RyuSolLinkLost
        expr: >-
          (ryu_sol_link_down or on (instance) ryu_sol_links < max_over_time(ryu_sol_links[1h]))
          and on (instance) ryu_sol_active == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Link {{ or $labels.link "(unknown)" }} is down'
      - alert: RyuSolLinkFull
        expr: ryu_sol_link_utilisation_ratio{kind="measured"} > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is full from {{ $labels.src }} to {{ $labels.dst }}"
      - alert: RyuSolMiddleboxDown
        expr: ryu_sol_warnings_of_kind{kind=~"box.*|hook"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A middlebox is out of use
      - alert: RyuSolDrainAtRisk
        expr: ryu_sol_warnings_of_kind{kind=~"drain|unsaved"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: A drained part carries traffic, or would after a restart
      # Every other kind, so that no warning goes unseen. Those left out describe ordinary load.
      - alert: RyuSolWarning
        expr: >-
          ryu_sol_warnings_of_kind{kind!~"allowance|class_drops|plan|solve|update|room|quarantine|box.*|hook|drain|unsaved|unrouted|fault"}
          > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A warning of kind {{ $labels.kind }} has stood for ten minutes"
