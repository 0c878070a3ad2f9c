import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { Enrolment } from "../../src/join/arbitrator/enrolment.js";
import { parseToken } from "../../src/join/arbitrator/token.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import { CLUSTER_NICKNAME } from "../../src/pki/contents.js";
import { loadCredentials } from "../../src/pki/load.js";
import { freePort } from "../support/free-port.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const PATIENTLY = { timeout: 45_000, interval: 100 };

/** Too deep for an absolute socket path, and awkward for a shell. */
function awkwardFolder() {
  const scratch = mkdtempSync(join(tmpdir(), "castvote-start-"));
  onTestFinished(() => rmSync(scratch, { recursive: true, force: true }));
  const folder = join(scratch, `it's a $HOME, ${"deep".repeat(30)}`);
  mkdirSync(folder);
  return folder;
}

async function launch(cwd: string, ...flags: string[]) {
  const port = await freePort();
  const args = [CASTVOTE, "start", "-l", "127.0.0.1", "-p", `${port}`, ...flags];
  const child = spawn(process.execPath, args, { cwd });
  const output = { stdout: "", stderr: "" };
  child.stdout.on("data", (chunk: Buffer) => (output.stdout += chunk.toString()));
  child.stderr.on("data", (chunk: Buffer) => (output.stderr += chunk.toString()));
  const exited = once(child, "close").then(([code]) => code as number);
  const stop = () => (child.kill("SIGINT"), exited);
  onTestFinished(async () => void (await stop()));
  const ready = () =>
    vi.waitFor(() => {
      expect(existsSync(join(cwd, `certs/qnetd-${port}.sock`)), output.stderr).toBe(true);
      expect(output.stdout).toContain("-lv");
    }, PATIENTLY);
  return { port, output, exited, stop, ready };
}

test("the printed commands certify a cluster and show the status", async () => {
  const folder = awkwardFolder();
  const { port, output, ready } = await launch(folder);
  await ready();

  const script = output.stdout.match(/^ {4}(cd |node |CLUSTER=).*/gm)!.join("\n");
  const { stdout } = await promisify(execFile)("sh", ["-ec", script], { cwd: tmpdir() });
  expect(stdout).toMatch(new RegExp(`QNetd address:\\s+127.0.0.1:${port}`));
  const nodeStore = join(folder, "node");
  const token = parseToken(/castvote join (\S+)/.exec(stdout)![1]!);
  expect(token).toMatchObject({
    clusterName: "mycluster",
    addresses: [{ host: "127.0.0.1", port }],
  });
  const enrolment = new Enrolment(token, 1, { ...QDEVICE_DEFAULTS, nssDbDir: nodeStore });
  await enrolment.certify();
  await enrolment.install(".old");
  expect((await loadCredentials(nodeStore, CLUSTER_NICKNAME)).cert).toContain("CERTIFICATE");
});

test("status and events find its socket by themselves, past one that was left behind", async () => {
  const cwd = awkwardFolder();
  mkdirSync(join(cwd, "certs"));
  writeFileSync(join(cwd, "certs/qnetd-1.sock"), "");
  const { port, ready } = await launch(cwd, "-s", "off");
  await ready();
  const run = (...args: string[]) =>
    promisify(execFile)(process.execPath, [CASTVOTE, ...args], { cwd });
  expect(JSON.parse((await run("status", "--json")).stdout)).toMatchObject({
    arbitrator: { port },
  });
  expect((await run("events")).stderr).toContain("No events are on record");
});

test("a second start reuses the CA, and Ctrl-C leaves no pid file or socket", async () => {
  const folder = awkwardFolder();
  const authorities = [];
  for (const line of ["Made a new CA", "Using the CA"]) {
    const { output, ready, stop } = await launch(folder);
    await ready();
    expect(await stop()).toBe(0);
    expect(output.stderr).toContain(line);
    authorities.push(readFileSync(join(folder, "certs/qnetd-cacert.crt"), "utf8"));
  }
  expect(authorities[1]).toBe(authorities[0]);
  // Whoever may write to the folder can replace the CA.
  expect(statSync(join(folder, "certs")).mode & 0o022).toBe(0);
  expect(readdirSync(join(folder, "certs")).join()).not.toMatch(/\.pid|\.sock/);
});

test("without TLS it makes no CA and prints no certificate steps", async () => {
  const folder = awkwardFolder();
  const { output, ready, stop } = await launch(folder, "-s", "off");
  await ready();
  await stop();
  expect(output.stdout).toContain("tls: off");
  expect(output.stdout).not.toContain("invite");
  expect(readdirSync(join(folder, "certs"))).toEqual([]);
});

test("two at once both serve HTTP on loopback, but a port that was asked for must be free", async () => {
  const urls = [];
  for (const folder of [awkwardFolder(), awkwardFolder()]) {
    const { port, output } = await launch(folder, "-s", "off");
    const url = await vi.waitUntil(
      () => /http:\/\/127.0.0.1:\d+\//.exec(output.stdout)?.[0],
      PATIENTLY,
    );
    expect(await (await fetch(`${url}status`)).json()).toMatchObject({ port });
    urls.push(new URL(url));
  }
  const { output, exited } = await launch(awkwardFolder(), "-s", "off", "--http", urls[0]!.host);
  expect(await exited).toBe(1);
  expect(output.stderr).toContain("Give --http another port.");
});

test("a CA that cannot be written leaves nothing behind", async () => {
  const folder = awkwardFolder();
  mkdirSync(join(folder, "certs/qnetd-cacert.crt"), { recursive: true });
  const { output, exited } = await launch(folder);
  expect(await exited).toBe(1);
  expect(output.stderr).toContain("Can't make a CA in");
  expect(readdirSync(join(folder, "certs"))).toEqual(["qnetd-cacert.crt"]);
});

test("a damaged store is reported and kept", async () => {
  const folder = awkwardFolder();
  mkdirSync(join(folder, "certs"));
  writeFileSync(join(folder, "certs/cert9.db"), "damaged");
  const { output, exited } = await launch(folder);
  expect(await exited).toBe(1);
  expect(output.stderr).toContain("Can't use the certificate store");
  expect(readdirSync(join(folder, "certs"))).toEqual(["cert9.db"]);
});

test("a bad flag is named before anything is made", async () => {
  const folder = awkwardFolder();
  const { output, exited } = await launch(folder, "-s", "maybe");
  expect(await exited).toBe(1);
  expect(output.stderr).toContain("Invalid value 'maybe' for option '-s'");
  expect(readdirSync(folder)).toEqual([]);
});
