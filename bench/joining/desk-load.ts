/** A connected node's echoes, while another process keeps the joining desk as busy as it can. */
import { execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import {
  init,
  makeStores,
  preinit,
  startQnetd,
  type WireClient,
} from "../../test/support/wire-client.js";
import { type Figures, quantile } from "../report.js";

const PHASE_MS = 3000;
const ECHO_GAP_MS = 3;
const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const VISITOR = fileURLToPath(new URL("visitor.ts", import.meta.url));

async function echoFigures(client: WireClient, phase: string): Promise<Figures> {
  const timesMs: number[] = [];
  for (
    const endMs = performance.now() + PHASE_MS;
    performance.now() < endMs;
    await sleep(ECHO_GAP_MS)
  ) {
    const sentMs = performance.now();
    client.send({ type: "echoRequest" });
    await client.next();
    timesMs.push(performance.now() - sentMs);
  }
  return {
    [`Echo ${phase}, median, ms`]: quantile(timesMs, 0.5),
    [`Echo ${phase}, p99, ms`]: quantile(timesMs, 0.99),
  };
}

export async function measureDeskLoad(): Promise<Figures> {
  const folder = mkdtempSync(join(tmpdir(), "castvote-bench-"));
  const { serverDir, credentials } = await makeStores(folder, "bystander", "pem");
  const qnetd = await startQnetd("castvote", { serverDir });
  try {
    const client = await qnetd.connect();
    await client.exchange(preinit("bystander"));
    await client.startTls(credentials);
    await client.exchange(init());
    const figures = await echoFigures(client, "with an idle desk");
    const invited = execFileSync(process.execPath, [
      CASTVOTE,
      "invite",
      "lab",
      "--json",
      "-p",
      qnetd.socketFile,
    ]);
    const { token } = JSON.parse(invited.toString()) as { token: string };
    for (const phase of ["signing", "guessing"]) {
      const visitor = fork(VISITOR);
      const exited = once(visitor, "exit");
      visitor.send({ token, phase });
      await once(visitor, "message");
      Object.assign(figures, await echoFigures(client, `during ${phase}`));
      visitor.send("stop");
      const [count] = (await once(visitor, "message")) as [number];
      figures[`${phase === "signing" ? "Certificates" : "Wrong tokens"} a second`] =
        count / (PHASE_MS / 1000);
      await exited;
    }
    return figures;
  } finally {
    await qnetd.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}
