/** What is done alike on every node that has a shell: its file, and its daemon. */
import { errorMessage } from "../../pure/errors.js";
import type { Standing } from "../arbitrator/enrolment.js";
import { sha256 } from "../arbitrator/token.js";
import type { Peer, Survey } from "../core/survey.js";
import type { ClusterNode } from "./node.js";
import type { Shell } from "./shell.js";
import { surveyByShell } from "./shell-survey.js";
import type { Installation } from "./steps.js";

export const COROSYNC_PROGRAMS = [
  "corosync",
  "corosync-cfgtool",
  "corosync-cmapctl",
  "corosync-quorumtool",
];
export const CHANGED_MEANWHILE = "corosync.conf has changed since it was checked. Run this again.";

const TEST_CONF = `
file=$(mktemp); trap 'rm -f "$file"' EXIT
cat >"$file"; corosync -t -c "$file" >&2`;

// The draft's hash is checked too, since a run that is killed cuts the input short.
const INSTALL_CONF = `
conf=$(readlink -f "$1"); draft=$conf.castvote-new
has() { [ "$(sha256sum <"$1")" = "$2  -" ]; }
cp -p "$conf" "$draft"; trap 'rm -f "$draft"' EXIT
cat >"$draft"; has "$draft" "$3"
has "$conf" "$2" || { echo "${CHANGED_MEANWHILE}" >&2; exit 1; }
cp -p "$conf" "$conf$4"; sync "$draft" "$conf$4"
mv "$draft" "$conf"; sync "$(dirname "$conf")"`;

// Debian's init script for stock would make systemctl fail before it makes any link.
const WITH_UNIT = `
unit=corosync-qdevice.service; export SYSTEMCTL_SKIP_SYSV=1
hasUnit() { [ -d /run/systemd/system ] && systemctl cat $unit >/dev/null 2>&1; }`;

// The unit pulls corosync in. Where that is not to start at boot, the daemon starts with it instead.
const ENABLE = `${WITH_UNIT}
hasUnit || exit 0
isEnabled() { [ "$(systemctl is-enabled $1 2>/dev/null)" = enabled ]; }
if isEnabled $unit; then exit 0
elif isEnabled corosync.service || isEnabled pacemaker.service; then systemctl -q enable $unit
else systemctl -q add-wants corosync.service $unit
fi
isEnabled $unit || { echo "$unit is still not enabled, so a reboot would lose the vote. Try: systemctl enable $unit" >&2; exit 1; }`;

const DISABLE = `${WITH_UNIT}
! hasUnit || systemctl -q disable $unit`;

// Stock fails at each restart once the device is gone, which would leave its unit failed.
// It also leaves its pid file behind, and the number may be another program's by now.
const STOP = `${WITH_UNIT}
if hasUnit; then systemctl stop $unit; systemctl reset-failed $unit 2>/dev/null || true; fi
pid=$(tr -cd 0-9 2>/dev/null <"$1") || exit 0
runs() { grep -qs '^[0-9]* (corosync-qdevic) [^Z]' "/proc/$pid/stat"; }
[ -n "$pid" ] && runs || exit 0
kill "$pid"
for _ in $(seq 200); do runs || exit 0; sleep 0.1; done
echo "its qdevice (pid $pid) does not stop. End it, and run this again." >&2; exit 1`;

const START = `${WITH_UNIT}
if hasUnit; then systemctl reset-failed $unit 2>/dev/null || true; systemctl start $unit
else cd /; "$@" </dev/null >&2
fi`;

export abstract class ShellNode implements ClusterNode {
  constructor(
    readonly peer: Peer,
    protected readonly shell: Shell,
    private readonly confFile: string,
    protected readonly installation: Installation,
    private readonly programs: readonly string[],
  ) {}

  abstract examine(token: string, connected: readonly number[]): Promise<Standing>;
  abstract certify(token: string, connected: readonly number[]): Promise<Standing>;
  abstract installCertificate(token: string, suffix: string): Promise<void>;

  survey(): Promise<Survey> {
    return surveyByShell(this.shell, this.confFile, this.installation.storeDir, this.programs);
  }

  async testConf(conf: Buffer): Promise<void> {
    await this.shell(TEST_CONF, [], conf).catch((cause: unknown) => {
      throw new Error(
        `its corosync refuses the new file: ${errorMessage(cause)} Mend that in corosync.conf first.`,
      );
    });
  }

  async installConf(before: Buffer, after: Buffer, suffix: string): Promise<void> {
    const hashes = [before, after].map((bytes) => sha256(bytes).toString("hex"));
    await this.shell(INSTALL_CONF, [this.confFile, ...hashes, suffix], after);
  }

  async retireStore(suffix: string): Promise<void> {
    const script =
      'store=${1%/}; rm -rf "$store.joining"; [ ! -e "$store" ] || mv "$store" "$store$2"';
    await this.shell(script, [this.installation.storeDir, suffix]);
  }

  async setEnabled(enabled: boolean): Promise<void> {
    await this.shell(enabled ? ENABLE : DISABLE);
  }

  async stopDaemon(): Promise<void> {
    await this.shell(STOP, [this.installation.pidFile]);
  }

  async startDaemon(): Promise<void> {
    await this.shell(START, this.installation.argv).catch((cause: unknown) => {
      throw new Error(`its qdevice did not start: ${errorMessage(cause)} Its log says more.`);
    });
  }
}
