# A resource agent or another init system may have started the daemon.
runs_outside_unit() {
    for file in /run/corosync-@DAEMON@/*.pid; do
        if grep -qs @DAEMON@ "/proc/$(cat "$file" 2>/dev/null || echo none)/comm"; then return 0; fi
    done
    return 1
}

say_what_is_left_to_do() {
    if [ -d /run/systemd/system ] && systemctl --quiet is-active "$unit"; then
        return
    elif runs_outside_unit; then
        echo "corosync-@DAEMON@ is still the old program, because systemd did not start it."
        echo "Restart it the way it was started, for instance through Pacemaker."
    elif [ -d /run/systemd/system ]; then
        echo "corosync-@DAEMON@ is not running. If it should be: systemctl enable --now corosync-@DAEMON@"
    else
        echo "corosync-@DAEMON@ was not started, because systemd is not running here."
        echo "Without systemd, have your init system run: corosync-@DAEMON@ -f"
    fi
}
