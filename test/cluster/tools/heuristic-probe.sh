#!/bin/bash
# A heuristic that writes down what it has inherited, and what it is allowed to do.
out=/run/probe
try() { if "$@" >/dev/null 2>&1; then echo "can: $*"; else echo "cannot: $*"; fi; }
# The probe's own redirections must not be mistaken for what it was given.
exec 8>&1 9>&2
{
  tr '\0' '\n' </proc/$$/environ | sort |
    sed -E 's/^(INVOCATION_ID|JOURNAL_STREAM|SYSTEMD_EXEC_PID)=.*/\1/; s/^/env: /'
  echo "folder: $(readlink /proc/$$/cwd)"
  echo "input: $(readlink /proc/$$/fd/0) $(grep flags /proc/$$/fdinfo/0)"
  grep -E '^(Umask|[UG]id|Groups|Cap|NoNewPrivs|Seccomp|Cpus_allowed:)' /proc/$$/status
  grep -E '^Sig(Blk|Ign)' /proc/self/status
  cat /proc/$$/limits /proc/$$/{oom_score_adj,personality,cgroup}
  echo "scheduling: $(ps -o cls=,ni=,rtprio=,tty= -p $$) $(ionice -p $$)"
  read -r group session < <(ps -o pgid=,sid= -p $$)
  echo "leads its group: $((group == $$)), its session: $((session == $$))"
  findmnt -rno TARGET,VFS-OPTIONS | sort
  try sh -c 'set -e; exec >&8 2>&9; echo checking >/dev/stderr; echo checking >>/dev/stdout'
  try sh -c 'exec >&8 2>&9; setpriv --reuid=65534 sh -c "echo checking >/dev/stderr"'
  try sh -c 'head -c 300000000 /dev/zero >&8'
  try unshare --net --mount mount -t tmpfs probe /mnt
  try touch /usr/probe
  try mknod /tmp/null c 1 3
  rm -f /tmp/null
  for fd in /proc/$$/fd/*; do
    case ${fd##*/} in [01289] | 1[01] | 255) ;; *) [ -e "$fd" ] && echo "open: $(readlink "$fd")" ;; esac
  done
} >$out.new
mv $out.new $out
