# The keys are the flags of 'slf server'. Check this file with
#   slf config check server --config /etc/slf/server.yaml
data-dir: /var/lib/slf/server
audit-log: /var/log/slf/server-audit.jsonl
realm: example.com
listen: [tcp://127.0.0.1:3869]
api: 127.0.0.1:8869
raft: 127.0.0.1:7869
