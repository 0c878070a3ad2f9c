import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import type { Host } from "../lab/host.js";
import { eventually } from "./support.js";

// Only the journal's, corosync's and pcsd's units stay, so that booting configures and cleans nothing.
const STRIP_SCRIPT = `
  [ -d /run/lab/overlay ]
  # A host that boots again keeps what was enabled on it.
  mkdir /run/lab/stripped 2>/dev/null || exit 0
  rm -rf /lib/systemd/system-generators /etc/systemd/system/* /lib/systemd/system/*.wants
  find /lib/systemd/system -mindepth 1 -maxdepth 1 ! -name '*.target' ! -name '*.slice' \\
    ! -name 'systemd-journald*' ! -name 'corosync*' ! -name 'pcsd*' -exec rm -rf {} +
  systemctl add-wants sysinit.target systemd-journald.service
  rm -f /usr/sbin/policy-rc.d
  systemd-id128 new >/etc/machine-id`;

const BOOT_SCRIPT = `
  mount --bind -o ro /proc/sys /proc/sys
  mount -t tmpfs lab /tmp
  mount -t sysfs -o ro sysfs /sys
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  mkdir /run/dev
  mount -t tmpfs -o mode=755 lab /run/dev
  cp -a /dev/null /dev/zero /dev/full /dev/random /dev/urandom /dev/tty /run/dev
  mkdir /run/dev/shm /run/dev/pts
  mknod -m 666 /run/dev/ptmx c 5 2
  mount --bind /run/dev /dev
  container=lab exec /lib/systemd/systemd --unit=multi-user.target`;

/** Boots real systemd on a host with a private system. Returns a way to run scripts under it. */
export async function bootSystemd(host: Host) {
  const mount = execFileSync("findmnt", ["-fno", "TARGET", "-t", "cgroup2"], { encoding: "utf8" });
  const own = /^0::(.*)$/m.exec(readFileSync("/proc/self/cgroup", "utf8"))![1];
  const group = mkdtempSync(join(mount.trim(), own, "castvote-test-"));
  onTestFinished(async () => {
    await host.close();
    execFileSync("find", [group, "-depth", "-type", "d", "-delete"]);
  });

  await host.run(["sh", "-ec", STRIP_SCRIPT]);
  const enter = `echo 0 >"$0/cgroup.procs" && exec unshare --cgroup --pid --fork --mount-proc "$@"`;
  await host.spawn(["sh", "-c", enter, group, "sh", "-ec", BOOT_SCRIPT]);
  const inside = ["sh", "-c", 'exec nsenter -a -t "$(pgrep -ox systemd)" sh -ec "$0"'];
  const state = async () => (await host.tryRun([...inside, "systemctl is-system-running"])).stdout;
  await eventually(state).toBe("running\n");
  return (script: string) => host.run([...inside, script], { timeoutMs: 170_000 });
}
