/** Finds out all about a node in one script. It only reads. */
import { parseKeys, parseQuorumReport, type QuorumReport, type Survey } from "../core/survey.js";
import type { Shell } from "./shell.js";

/** Several times the file of the largest cluster, and small enough to send through corosync. */
export const CONF_BYTES_MAX = 256 * 1024;

const QUORUM_TOOL = "timeout 20 corosync-quorumtool -p -s -i";
const SCRIPT = `
conf=$1 store=$2; shift 2
part() { printf '%s ' "$1"; shift; { "$@" 2>&1 || true; } | base64 | tr -d '\\n'; echo; }
for program; do command -v "$program" >/dev/null || part missing echo "$program"; done
[ ! -r "$conf" ] || part conf head -c ${CONF_BYTES_MAX + 1} "$conf"
[ ! -e "$store" ] || part store true
! command -v crm_attribute >/dev/null || part pacemaker true
part version corosync -v
part quorum ${QUORUM_TOOL}
part keys timeout 20 corosync-cmapctl totem. nodelist. quorum. \\
  runtime.config.totem.token runtime.config.totem.consensus
keyFile=$(sed -n 's/^[[:blank:]]*keyfile[[:blank:]]*:[[:blank:]]*\\(.*[^[:space:]]\\).*/\\1/p' "$conf" 2>/dev/null | tail -n 1)
[ ! -r "\${keyFile:=/etc/corosync/authkey}" ] || part keyFile sha256sum <"$keyFile"
if [ -d /run/systemd/system ]; then
  part unit systemctl show -p LoadState -p UnitFileState corosync-qdevice.service
  part sbdUnit systemctl show -p ActiveState -p UnitFileState sbd.service
fi
for file in /etc/sysconfig/sbd /etc/default/sbd; do
  [ -r $file ] || continue
  part sbdPath printf $file
  part sbd head -c ${CONF_BYTES_MAX} $file
  [ ! -e /run/sbd.pid ] || [ ! $file -nt /run/sbd.pid ] || part sbdChanged true
done`;

export function requireReport(text: string): QuorumReport {
  const report = parseQuorumReport(text);
  if (report) return report;
  if (process.getuid?.() !== 0)
    throw new Error("Only root can change the cluster. Run this as root.");
  const said = text.trim().split("\n")[0] || "no answer within 20 s";
  throw new Error(
    /Cannot initialize (CMAP|CFG)/.test(said)
      ? "corosync is not running. Start it. If this is the arbitrator, run this on a node of the cluster."
      : `corosync shows no membership (${said}). Check that it answers, and that it runs with "provider: corosync_votequorum".`,
  );
}

export async function readQuorum(shell: Shell): Promise<QuorumReport> {
  return requireReport(await shell(`${QUORUM_TOOL} 2>&1 || true`));
}

export function requireConf(bytes: Buffer | undefined, confFile: string): string {
  if (bytes === undefined)
    throw new Error(
      `${confFile} cannot be read. If corosync reads another file, name it with --config.`,
    );
  if (bytes.length > CONF_BYTES_MAX)
    throw new Error(`${confFile} is over ${CONF_BYTES_MAX} bytes. Shorten it.`);
  return bytes.toString("latin1");
}

function unitOf(shown: string | undefined): Survey["unit"] {
  if (shown === undefined) return "noSystemd";
  if (/^LoadState=masked/m.test(shown)) return "masked";
  if (!/^LoadState=loaded/m.test(shown)) return "noUnit";
  return /^UnitFileState=enabled$/m.test(shown) ? "enabled" : "disabled";
}

export async function surveyByShell(
  shell: Shell,
  confFile: string,
  storeDir: string,
  programs: readonly string[],
): Promise<Survey> {
  const lines = (await shell(SCRIPT, [confFile, storeDir, ...programs])).split("\n");
  const parts = lines
    .map((line) => line.split(" "))
    .map(([name, data = ""]) => [name, Buffer.from(data, "base64")] as const);
  const byName = new Map(parts);
  const text = (name: string): string | undefined => byName.get(name)?.toString();
  const missingPrograms = parts.flatMap(([name, data]) =>
    name === "missing" ? data.toString().trim() : [],
  );
  if (missingPrograms.includes("corosync-quorumtool")) {
    throw new Error(
      "corosync-quorumtool is not installed. Run this on a node of the cluster, with the package corosync.",
    );
  }
  // Its package brings the file and leaves it behind, so only systemd can tell that SBD is not in use.
  const isSbdOff =
    /^ActiveState=inactive$/m.test(text("sbdUnit") ?? "") &&
    /^UnitFileState=(disabled|masked|)$/m.test(text("sbdUnit") ?? "");
  const sbdPath = isSbdOff ? undefined : text("sbdPath");
  return {
    quorum: requireReport(text("quorum") ?? ""),
    conf: requireConf(byName.get("conf"), confFile),
    keys: parseKeys(text("keys") ?? ""),
    keyFileHash: text("keyFile") ?? null,
    corosyncVersion: /version '([^']*)'/.exec(text("version") ?? "")?.[1] ?? "",
    missingPrograms,
    unit: unitOf(text("unit")),
    hasStore: byName.has("store"),
    hasPacemaker: byName.has("pacemaker"),
    sbd:
      sbdPath === undefined
        ? null
        : { path: sbdPath, text: text("sbd") ?? "", changedSinceStart: byName.has("sbdChanged") },
  };
}
