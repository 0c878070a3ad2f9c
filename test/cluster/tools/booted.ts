/** Lab hosts with castvote's packages, on which real systemd runs every daemon. */
import { onTestFailed } from "vitest";
import { bootSystemd } from "../../deploy/systemd.js";
import type { Host, LabNode } from "../../lab/index.js";
import { makeSystemPrivate } from "../../lab/packages.js";

export const COROSYNC_LOG = "/run/corosync.log";

// The lab's timeouts are short, and pcsd and the making of keys keep the processor busy.
const DROP_INS = `
  for unit in corosync corosync-qdevice corosync-qnetd; do
    mkdir -p /run/systemd/system/$unit.service.d
    printf '[Service]\\nNice=-15\\n' >/run/systemd/system/$unit.service.d/favour.conf
  done
  printf '[Service]\\nStandardError=append:${COROSYNC_LOG}\\n' \\
    >/run/systemd/system/corosync.service.d/log.conf
  systemctl daemon-reload`;

export type Booted = Awaited<ReturnType<typeof boot>>;

/** `prepare` runs first, on the host's private system. */
export async function boot(host: Host, prepare: string) {
  await makeSystemPrivate(host);
  await host.run(["sh", "-ec", prepare], { timeoutMs: 170_000 });
  const sh = await bootSystemd(host);
  await sh(`hostname ${host.name}; ${DROP_INS}`);
  // The host has closed by the time that a failure is reported.
  const follow = 'exec nsenter -a -t "$(pgrep -ox systemd)" journalctl -f -n all';
  const journal = await host.spawn(["sh", "-c", follow]);
  onTestFailed(() => console.error(journal.log.split("\n").slice(-25).join("\n")));
  return {
    sh,
    /** Gives both outputs, and the status on a last line. */
    attempt: (command: string) => sh(`set +e; ${command} 2>&1; echo "exit $?"`),
    /** Such as "enabled active". */
    unit: async (name: string) =>
      (await sh(`echo $(systemctl is-enabled ${name}) $(systemctl is-active ${name})`)).trim(),
  };
}

/** Feeds the node's timeline, since the lab does not start this corosync itself. */
export async function followCorosync({ host, timeline }: LabNode) {
  await host.writeFile(COROSYNC_LOG, "");
  await host.spawn(["tail", "-n", "+1", "-f", COROSYNC_LOG], {
    onLine: (line) => timeline.readLogLine(line, Date.now()),
  });
}

/** Lets root on `from` log in to `to`. */
export async function allowSsh(from: Booted, to: Booted) {
  const makeKey = "ssh-keygen -q -t ed25519 -N '' -f /run/key; cat /run/key.pub";
  const [userKey, hostKey] = [await from.sh(makeKey), await to.sh(makeKey)];
  // HOME and -F keep the real root's files out of it.
  await to.sh(`echo '${userKey}' >/run/authorized_keys; mkdir -p /run/sshd
    /usr/sbin/sshd -f /dev/null -h /run/key -o AuthorizedKeysFile=/run/authorized_keys \\
      -o StrictModes=no -o UsePAM=yes -o SetEnv=HOME=/run`);
  await from.sh(`echo '* ${hostKey}' >/run/known_hosts
    mv /usr/bin/ssh /usr/bin/ssh.real
    echo '#!/bin/sh
exec ssh.real -F none -i /run/key -o UserKnownHostsFile=/run/known_hosts "$@"' >/usr/bin/ssh
    chmod +x /usr/bin/ssh`);
}
