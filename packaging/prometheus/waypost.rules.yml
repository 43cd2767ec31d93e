# Alert rules for waypost. Scrape /metrics on every node in a job named waypost, and
# name this file under rule_files. `waypost status` on the node says what to do.
groups:
  - name: waypost
    rules:
      - alert: WaypostDown
        expr: up{job="waypost"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The waypost node {{ $labels.instance }} does not answer."

      - alert: WaypostNotReady
        expr: waypost_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not joined its network, or does not hold its records yet."

      - alert: WaypostFailing
        expr: waypost_health{state="failing"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The disk, data folder or clock of {{ $labels.instance }} is at fault."

      # Every node misses the same member, so this is one alert for the whole network.
      - alert: WaypostMembersUnreachable
        expr: max by (job) (waypost_members_unreachable) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Up to {{ $value }} members are unreachable. `waypost members --all` lists them."

      - alert: WaypostCannotTell
        expr: waypost_partial_ratio > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot tell about {{ $value | humanizePercentage }} of all keys. Bring the unreachable members back, or forget them."

      - alert: WaypostShortWrites
        expr: increase(waypost_short_writes_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Writes through {{ $labels.instance }} reach fewer nodes or sites than should hold them."

      # Whatever the rules above leave out, such as replicas that do not catch up.
      - alert: WaypostDegraded
        expr: waypost_health{state="degraded"} == 1 and ignoring (state) waypost_members_unreachable == 0 and ignoring (state) waypost_ready == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is degraded, though it reaches every member."

      - alert: WaypostServiceFailing
        expr: waypost_services_failing > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A service of {{ $labels.instance }} fails its check, or cannot be advertised."
