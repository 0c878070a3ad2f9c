#!/bin/bash
# A resource agent for a process that writes its node, pid and time to a shared disk ten times a
# second. Like a busy database it takes a minute to stop, so losing quorum does not end it in time.
pid_file=/run/service.pid
running() { [ -e $pid_file ] && kill -0 "$(<$pid_file)"; }

case $1 in
    meta-data)
        echo '<resource-agent name="service"><version>1.0</version>
          <parameters><parameter name="disk"><content type="string"/></parameter></parameters>
          <actions/></resource-agent>'
        ;;
    write)
        while echo "$HOSTNAME $$ $EPOCHREALTIME"; do sleep 0.1; done
        ;;
    start)
        running && exit
        setsid "$0" write </dev/null >>"$OCF_RESKEY_disk" 2>/dev/null &
        echo $! >$pid_file
        ;;
    stop)
        running || exit 0
        touch /run/service.stopping
        sleep 60
        kill "$(<$pid_file)" && rm $pid_file /run/service.stopping
        ;;
    monitor) running || exit 7 ;;
    *) exit 3 ;;
esac
