/** A node with stock's programs, or those of castvote's first release. It imports a bundle. */
import { flagsIn, parseVariables } from "../../doctor/defaults-file.js";
import { QDEVICE_DEFAULTS } from "../../qdevice/settings.js";
import type { Standing } from "../arbitrator/enrolment.js";
import { parseToken } from "../arbitrator/token.js";
import { addressesInWords } from "../core/address.js";
import type { Peer } from "../core/survey.js";
import type { Shell } from "./shell.js";
import { COROSYNC_PROGRAMS, ShellNode } from "./shell-node.js";
import type { StandIn } from "./stand-in.js";
import type { Installation } from "./steps.js";

const PROGRAMS = ["corosync-qdevice", "corosync-qdevice-net-certutil", "certutil", "pk12util"];

const IMPORT = `
folder=$(mktemp -d); trap 'rm -rf "$folder"' EXIT; trap 'exit 1' HUP INT PIPE TERM
for name in ca.crt node.p12; do read -r data; printf %s "$data" | base64 -d >"$folder/$name"; done
[ ! -e "$1" ] || mv "$1" "$1$2"
corosync-qdevice-net-certutil -i -c "$folder/ca.crt" >&2
corosync-qdevice-net-certutil -m -c "$folder/node.p12" >&2`;

// Stock's certificate tool is a bash script, so bash is there.
const CONNECT = `timeout 8 bash -c 'exec 3<>"/dev/tcp/$0/$1"' "$1" "$2" 2>/dev/null && echo open || true`;

export async function describeStock(shell: Shell): Promise<Installation> {
  const defaults = await shell(
    "cat /etc/default/corosync-qdevice /etc/sysconfig/corosync-qdevice 2>/dev/null || true",
  );
  const argv = flagsIn([{ variables: parseVariables(defaults) }]);
  const { nssDbDir: storeDir, lockFile: pidFile } = QDEVICE_DEFAULTS;
  return { argv: ["corosync-qdevice", ...argv.filter((flag) => flag !== "-f")], storeDir, pidFile };
}

export class StockNode extends ShellNode {
  constructor(
    peer: Peer,
    shell: Shell,
    confFile: string,
    installation: Installation,
    private readonly standIn: StandIn,
  ) {
    super(peer, shell, confFile, installation, [...COROSYNC_PROGRAMS, ...PROGRAMS]);
  }

  /** Stock knows only the first address. */
  async examine(token: string, connected: readonly number[]): Promise<Standing> {
    for (const address of parseToken(token).addresses.slice(0, 1)) {
      if ((await this.shell(CONNECT, [address.host, `${address.port}`])).includes("open")) break;
      throw new Error(
        `it cannot connect to the arbitrator at ${addressesInWords([address])}. Check that it can resolve and ` +
          `route to that address, and open TCP port ${address.port} in every firewall on the way.`,
      );
    }
    return this.standIn.ask("examine", token, connected);
  }

  certify(token: string, connected: readonly number[]): Promise<Standing> {
    return this.standIn.ask("certify", token, connected);
  }

  async installCertificate(token: string, suffix: string): Promise<void> {
    const bundle = this.standIn.bundle(token);
    if (bundle)
      await this.shell(
        IMPORT,
        [this.installation.storeDir, suffix],
        `${bundle.ca}\n${bundle.pkcs12}\n`,
      );
  }
}
