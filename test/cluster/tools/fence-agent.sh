#!/bin/bash
# A fence agent for the lab's power switch. It succeeds only once the switch says "done".
while IFS='=' read -r key value; do
    case $key in
        action | address | port | plug) declare "$key=$value" ;;
    esac
done

if [ "$action" = metadata ]; then
    echo '<resource-agent name="fence_lab">
      <parameters><parameter name="address"/><parameter name="port"/><parameter name="plug"/></parameters>
      <actions><action name="off"/><action name="monitor"/><action name="metadata"/></actions>
    </resource-agent>'
    exit
fi

exec 3<>"/dev/tcp/$address/$port" || exit 1
echo "$HOSTNAME $action $plug" >&3
read -r answer <&3
[ "$answer" = "done" ]
