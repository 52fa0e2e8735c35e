# TestUnitUnderSystemd runs this with bash -e, in a container that systemd has booted.
dpkg --install dist/slf_*_"$(dpkg --print-architecture)".deb
systemctl start slf@locator slf@server
slf map set sip:alice@example.com aaa://hss.example.com --wait 60s
slf subscriber add bob --aor sip:bob@example.com --api 127.0.0.1:8869 --wait 60s
pid=$(systemctl show --value --property MainPID slf@locator)
test "$(stat -c %U "/proc/$pid")" = slf

audit=/var/log/slf/locator-audit.jsonl
mv $audit $audit.1
systemctl reload slf@locator
until test -e $audit; do sleep 0.1; done
test "$(systemctl show --value --property MainPID slf@locator)" = "$pid"

kill -9 "$pid"
slf map get sip:alice@example.com --wait 60s
slf query lir sip:alice@example.com --no-follow | grep hss.example.com
systemctl stop slf@locator slf@server
test "$(systemctl show --value --property Result slf@locator)" = success
