import { hostname, networkInterfaces } from "node:os";
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { startQnetd } from "../qnetd/daemon.js";
import { runDaemon } from "../daemon/run.js";
import { instructionsFor } from "../start/instructions.js";
import { ensureAuthority, makeWorkspace, workspaceSettings } from "../start/workspace.js";
import { flagsOrExit } from "./daemon-flags.js";
import { parseQnetdFlags } from "./qnetd-flags.js";

const DEFAULT_HTTP = { host: "127.0.0.1", port: 9403, movable: true };

export async function start(flags: readonly string[]): Promise<never> {
  const { port } = flagsOrExit(() => parseQnetdFlags(flags));
  // The last value of a setting wins, so the user's own paths do.
  const settings = parseQnetdFlags(["-f", "-S", workspaceSettings(port), ...flags]);
  makeWorkspace(settings);
  return runDaemon("corosync-qnetd", settings, async (context) => {
    if (settings.tls !== "off") await ensureAuthority(settings.nssDbDir, context.log);
    const daemon = await startQnetd({ ...settings, http: settings.http ?? DEFAULT_HTTP }, context);
    const machine = {
      workingDir: process.cwd(),
      programsDir: relative(".", fileURLToPath(new URL(".", import.meta.url))),
      hostname: hostname(),
      interfaces: Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []),
    };
    console.log(instructionsFor(settings, machine));
    console.log(
      `The status page is at ${daemon.httpUrl} and metrics at ${daemon.httpUrl}metrics\n`,
    );
    return daemon;
  });
}
