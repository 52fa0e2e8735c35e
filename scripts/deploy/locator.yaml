# The keys are the flags of 'slf locator'. Check this file with
#   slf config check locator --config /etc/slf/locator.yaml
data-dir: /var/lib/slf/locator
audit-log: /var/log/slf/locator-audit.jsonl
realm: example.com
listen: [tcp://127.0.0.1:3868]
api: 127.0.0.1:8868
raft: 127.0.0.1:7868
