# Example Prometheus rules. They take each cluster to be a job whose name starts with "slf".
groups:
  - name: slf
    rules:
      - alert: SlfNodeDown
        expr: up{job=~"slf.*"} == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: SlfNodeNotReady
        expr: slf_ready == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} has no read lease, and answers 3004"}
      - alert: SlfNoLeader
        expr: max by (job) (slf_raft_leader) == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: "{{ $labels.job }} has no leader"}
      - alert: SlfElections
        expr: max by (job) (changes(slf_raft_term[15m])) > 3
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.job }} keeps electing leaders"}
      - alert: SlfRaftLag
        expr: slf_raft_lag_entries > 1000
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} trails its leader"}
      - alert: SlfRequestsFail
        expr: |
          sum by (instance) (rate(slf_diameter_requests_total{result=~"3002|3004|4002|5012"}[5m]))
            / sum by (instance) (rate(slf_diameter_requests_total[5m])) > 0.01
        for: 2m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} fails more than 1% of its requests"}
      - alert: SlfSlowAnswers
        expr: histogram_quantile(0.99, rate(slf_diameter_request_duration_seconds_bucket[5m])) > 0.1
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} takes over 100 ms for 1% of its answers"}
      - alert: SlfPeerLost
        expr: slf_diameter_peers{state=~"suspect|down"} > 0
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} cannot reach a peer; see 'slf peers'"}
      - alert: SlfSlowMember
        expr: slf_write_delay_seconds > 0.1
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "Writes to {{ $labels.job }} wait for {{ $labels.member }}; see 'slf cluster health'"}
      - alert: SlfDiskNearlyFull
        expr: slf_disk_free_bytes < 256 * 1024 * 1024
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} is running out of disk space"}
      - alert: SlfHostUnwell
        expr: slf_host_state{state=~"slow|silent|down"} == 1
        for: 1m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} finds {{ $labels.host }} {{ $labels.state }}; see 'slf host list'"}
      - alert: SlfBackupOverdue
        expr: slf_backup_age_seconds > 2 * slf_backup_interval_seconds
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} has missed a scheduled backup"}
      - alert: SlfCertificateEnds
        expr: slf_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        labels: {severity: ticket}
        annotations: {summary: "The {{ $labels.use }} certificate of {{ $labels.instance }} ends within three weeks"}
      - alert: SlfReloadFailed
        expr: slf_config_reload_failed == 1
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} has bad settings, and would not start again"}
      - alert: SlfNoticesPileUp
        expr: max by (job) (slf_notices_pending) > 1000
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "SIP servers do not take the notices of {{ $labels.job }}; see 'slf notices'"}
