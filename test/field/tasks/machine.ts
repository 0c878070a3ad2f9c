/** A lab host with our package under real systemd, which can lose power and boot again. */
import { onTestFailed } from "vitest";
import { COROSYNC_LOG } from "../../cluster/tools/booted.js";
import { eventually } from "../../deploy/support.js";
import { bootSystemd } from "../../deploy/systemd.js";
import type { Host, Lab } from "../../lab/index.js";
import { makeSystemPrivate, packageFile, type PackageName } from "../../lab/packages.js";

/** Units here outlast the stripping of the system, and each boot. */
export const UNITS = "/usr/local/lib/systemd/system";

// systemd stops every unit as on a real host. The last step, which would tell the kernel, only
// leaves a mark. Mounting over /root keeps the real root's files out of it.
const PREPARE = `
  mount -n -t tmpfs -o mode=700 lab /root
  mkdir -p ${UNITS}/corosync.service.d ${UNITS}/corosync-.service.d
  for end in reboot poweroff; do
    printf '[Unit]\\nDefaultDependencies=no\\nRequires=shutdown.target\\nAfter=shutdown.target
[Service]\\nType=oneshot\\nExecStart=/bin/touch /run/halted\\n' >${UNITS}/systemd-$end.service
  done
  printf '[Service]\\nNice=-15\\n' | tee ${UNITS}/corosync.service.d/favour.conf >${UNITS}/corosync-.service.d/favour.conf
  printf '[Service]\\nStandardError=append:${COROSYNC_LOG}\\n' >${UNITS}/corosync.service.d/log.conf`;

// Inside the host's own process namespace, the oldest systemd is the one that was booted.
const CUT_POWER = `
  [ -d /run/lab/overlay ]
  pid=$(pgrep -ox systemd); kill -KILL $pid
  while kill -0 $pid 2>/dev/null; do sleep 0.1; done
  ss -Kt >/dev/null
  rm -rf /run/halted /run/systemd /run/dev /run/corosync-* /run/corosync.pid /run/crm`;

export class Machine {
  private inside: ((script: string) => Promise<string>) | undefined;

  private constructor(
    private readonly lab: Lab,
    readonly host: Host,
  ) {}

  /** `before` runs ahead of the package's installation. The machine is left off. */
  static async install(lab: Lab, host: Host, name: PackageName, before = "") {
    const file = await packageFile(name);
    await makeSystemPrivate(host);
    const script = `${PREPARE}\n${before}\ndpkg --install ${file}`;
    await host.run(["sh", "-ec", script], { timeoutMs: 300_000 });
    return new Machine(lab, host);
  }

  get isOn() {
    return this.inside !== undefined;
  }

  sh = (script: string) => this.inside!(`export HOME=/root; cd; exec 2>&1\n${script}`);

  /** Gives the output whatever the status. */
  show = (command: string) => this.sh(`${command} || true`);

  async powerOn() {
    await this.lab.network.plug(this.host);
    this.inside = await bootSystemd(this.host);
    const follow = 'exec nsenter -a -t "$(pgrep -ox systemd)" journalctl -f -n all';
    const journal = await this.host.spawn(["sh", "-c", follow]);
    onTestFailed(() => {
      if (this.isOn) console.error(journal.log.split("\n").slice(-25).join("\n"));
    });
  }

  async cutPower() {
    await this.lab.network.unplug(this.host);
    await this.host.run(["sh", "-ec", CUT_POWER]);
    this.inside = undefined;
    this.lab.nodes.find(({ host }) => host === this.host)?.timeline.note("ended", Date.now());
  }

  /** Follows a `systemctl reboot` or `poweroff`, and leaves the machine off. */
  async halted() {
    await eventually(() => this.host.run(["ls", "/run"])).toMatch(/^halted$/m);
    await this.cutPower();
  }
}
