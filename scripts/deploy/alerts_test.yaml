# For 'promtool test rules'. Each alert sees a sound node and a bad one, and must name only that.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="slf-sound", instance="sound"}', values: 1x30}
      - {series: 'up{job="slf-bad", instance="bad"}', values: 0x30}
    alert_rule_test:
      - alertname: SlfNodeDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, severity: page}
            exp_annotations: {summary: "bad does not answer"}
  - interval: 1m
    input_series:
      - {series: 'slf_ready{job="slf-sound", instance="sound"}', values: 1x30}
      - {series: 'slf_ready{job="slf-bad", instance="bad"}', values: 0x30}
    alert_rule_test:
      - alertname: SlfNodeNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, severity: page}
            exp_annotations: {summary: "bad has no read lease, and answers 3004"}
  - interval: 1m
    input_series:
      - {series: 'slf_raft_leader{job="slf-sound", instance="sound"}', values: 1x30}
      - {series: 'slf_raft_leader{job="slf-bad", instance="bad"}', values: 0x30}
    alert_rule_test:
      - alertname: SlfNoLeader
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, severity: page}
            exp_annotations: {summary: "slf-bad has no leader"}
  - interval: 1m
    input_series:
      - {series: 'slf_raft_term{job="slf-sound", instance="sound"}', values: 2x30}
      - {series: 'slf_raft_term{job="slf-bad", instance="bad"}', values: 1+1x30}
    alert_rule_test:
      - alertname: SlfElections
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, severity: ticket}
            exp_annotations: {summary: "slf-bad keeps electing leaders"}
  - interval: 1m
    input_series:
      - {series: 'slf_raft_lag_entries{job="slf-sound", instance="sound"}', values: 10x30}
      - {series: 'slf_raft_lag_entries{job="slf-bad", instance="bad"}', values: 5000x30}
    alert_rule_test:
      - alertname: SlfRaftLag
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, severity: ticket}
            exp_annotations: {summary: "bad trails its leader"}
  - interval: 1m
    input_series:
      - {series: 'slf_diameter_requests_total{job="slf-sound", instance="sound", result="3006"}', values: 0+100x30}
      - {series: 'slf_diameter_requests_total{job="slf-bad", instance="bad", result="3006"}', values: 0+100x30}
      - {series: 'slf_diameter_requests_total{job="slf-sound", instance="sound", result="5032"}', values: 0+100x30}
      - {series: 'slf_diameter_requests_total{job="slf-bad", instance="bad", result="5032"}', values: 0x30}
      - {series: 'slf_diameter_requests_total{job="slf-sound", instance="sound", result="3004"}', values: 0+1x30}
      - {series: 'slf_diameter_requests_total{job="slf-bad", instance="bad", result="3004"}', values: 0+5x30}
    alert_rule_test:
      - alertname: SlfRequestsFail
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: page}
            exp_annotations: {summary: "bad fails more than 1% of its requests"}
  - interval: 1m
    input_series:
      - {series: 'slf_diameter_request_duration_seconds_bucket{job="slf-sound", instance="sound", le="0.1"}', values: 0+100x30}
      - {series: 'slf_diameter_request_duration_seconds_bucket{job="slf-bad", instance="bad", le="0.1"}', values: 0+90x30}
      - {series: 'slf_diameter_request_duration_seconds_bucket{job="slf-sound", instance="sound", le="1"}', values: 0+100x30}
      - {series: 'slf_diameter_request_duration_seconds_bucket{job="slf-bad", instance="bad", le="1"}', values: 0+100x30}
      - {series: 'slf_diameter_request_duration_seconds_bucket{job="slf-sound", instance="sound", le="+Inf"}', values: 0+100x30}
      - {series: 'slf_diameter_request_duration_seconds_bucket{job="slf-bad", instance="bad", le="+Inf"}', values: 0+100x30}
    alert_rule_test:
      - alertname: SlfSlowAnswers
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, severity: ticket}
            exp_annotations: {summary: "bad takes over 100 ms for 1% of its answers"}
  - interval: 1m
    input_series:
      - {series: 'slf_diameter_peers{job="slf-sound", instance="sound", state="down"}', values: 0x30}
      - {series: 'slf_diameter_peers{job="slf-bad", instance="bad", state="down"}', values: 1x30}
    alert_rule_test:
      - alertname: SlfPeerLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, state: down, severity: ticket}
            exp_annotations: {summary: "bad cannot reach a peer; see 'slf peers'"}
  - interval: 1m
    input_series:
      - {series: 'slf_write_delay_seconds{job="slf-sound", instance="sound", member="sl2"}', values: 0.01x30}
      - {series: 'slf_write_delay_seconds{job="slf-bad", instance="bad", member="sl2"}', values: 0.5x30}
    alert_rule_test:
      - alertname: SlfSlowMember
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, member: sl2, severity: ticket}
            exp_annotations: {summary: "Writes to slf-bad wait for sl2; see 'slf cluster health'"}
  - interval: 1m
    input_series:
      - {series: 'slf_disk_free_bytes{job="slf-sound", instance="sound"}', values: 1e9x30}
      - {series: 'slf_disk_free_bytes{job="slf-bad", instance="bad"}', values: 1e8x30}
    alert_rule_test:
      - alertname: SlfDiskNearlyFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, severity: page}
            exp_annotations: {summary: "bad is running out of disk space"}
  - interval: 1m
    input_series:
      - {series: 'slf_host_state{job="slf-sound", instance="sound", host="hss", state="slow"}', values: 0x30}
      - {series: 'slf_host_state{job="slf-bad", instance="bad", host="hss", state="slow"}', values: 1x30}
    alert_rule_test:
      - alertname: SlfHostUnwell
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, host: hss, state: slow, severity: ticket}
            exp_annotations: {summary: "bad finds hss slow; see 'slf host list'"}
  - interval: 1m
    input_series:
      - {series: 'slf_backup_age_seconds{job="slf-sound", instance="sound"}', values: 4000x30}
      - {series: 'slf_backup_age_seconds{job="slf-bad", instance="bad"}', values: 8000x30}
      - {series: 'slf_backup_interval_seconds{job="slf-sound", instance="sound"}', values: 3600x30}
      - {series: 'slf_backup_interval_seconds{job="slf-bad", instance="bad"}', values: 3600x30}
    alert_rule_test:
      - alertname: SlfBackupOverdue
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, severity: ticket}
            exp_annotations: {summary: "bad has missed a scheduled backup"}
  - interval: 1m
    input_series:
      - {series: 'slf_certificate_expiry_timestamp_seconds{job="slf-sound", instance="sound", use="cluster"}', values: 9e6x30}
      - {series: 'slf_certificate_expiry_timestamp_seconds{job="slf-bad", instance="bad", use="cluster"}', values: 9e5x30}
    alert_rule_test:
      - alertname: SlfCertificateEnds
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, use: cluster, severity: ticket}
            exp_annotations: {summary: "The cluster certificate of bad ends within three weeks"}
  - interval: 1m
    input_series:
      - {series: 'slf_config_reload_failed{job="slf-sound", instance="sound"}', values: 0x30}
      - {series: 'slf_config_reload_failed{job="slf-bad", instance="bad"}', values: 1x30}
    alert_rule_test:
      - alertname: SlfReloadFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, instance: bad, severity: ticket}
            exp_annotations: {summary: "bad has bad settings, and would not start again"}
  - interval: 1m
    input_series:
      - {series: 'slf_notices_pending{job="slf-sound", instance="sound"}', values: 5x30}
      - {series: 'slf_notices_pending{job="slf-bad", instance="bad"}', values: 5000x30}
    alert_rule_test:
      - alertname: SlfNoticesPileUp
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: slf-bad, severity: ticket}
            exp_annotations: {summary: "SIP servers do not take the notices of slf-bad; see 'slf notices'"}
