// What a signal or a power cut leaves behind.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname, join } from "node:path";
import { beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { issueNodeStore } from "../../src/pki/node-store.js";
import { RemoteHost } from "../../src/pki/remote.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { programFile, run, scratchPaths, verifiedName } from "./support.js";

const newPath = scratchPaths();
const [SERVER, NODE] = ["qnetd-certutil", "qdevice-net-certutil"];
const [server, node, otherServer, otherNode] = [newPath(), newPath(), newPath(), newPath()];

beforeAll(async () => {
  await initServerStore(server);
  await issueNodeStore(server, node, "alpha");
  await initServerStore(otherServer, { format: "pem" });
  await issueNodeStore(otherServer, otherNode, "alpha", { format: "pem" });
});

function newFolder() {
  const dir = newPath();
  mkdirSync(dir);
  return dir;
}

function copyOf(store) {
  const copy = newPath();
  cpSync(store, copy, { recursive: true });
  return copy;
}

/** Runs a program in which the code `before` precedes each call of the named functions of fs. */
function runHooked(calls, before, program, store, ...args) {
  const hook = `
    import fs from "node:fs";
    import { syncBuiltinESMExports } from "node:module";
    for (const call of ${JSON.stringify(calls)}) {
      const real = fs[call];
      fs[call] = (...args) => { ${before}; return real(...args); };
    }
    syncBuiltinESMExports();`;
  const preload = `--import=data:text/javascript,${encodeURIComponent(hook)}`;
  const TMPDIR = newFolder();
  const argv = [preload, programFile(program), "--store", store, ...args];
  const result = spawnSync(process.execPath, argv, { encoding: "utf8", env: { TMPDIR } });
  const temporary = readdirSync(store).filter((name) => name.includes(".tmp"));
  return { ...result, left: [...readdirSync(TMPDIR), ...temporary] };
}

const raise = (signal) => `process.kill(process.pid, "${signal}")`;
const request = join(node, "qdevice-net-node.crq");

it.each([
  ["SIGINT", "rmSync", SERVER, undefined, ["-i"]],
  ["SIGTERM", "fsyncSync", NODE, undefined, ["-i", "-c", join(server, "qnetd-cacert.crt")]],
  ["SIGHUP", "fsyncSync", SERVER, server, ["-s", "-n", "alpha", "-c", request]],
  ["SIGTERM", "rmSync", NODE, node, ["-r", "-n", "alpha"]],
])("%s at %s ends %s once it has cleaned up", (signal, call, program, from, args) => {
  const store = from ? copyOf(from) : newFolder();
  // A name that has been signed for before would earn a warning.
  rmSync(join(store, "cluster-alpha.crt"), { force: true });
  const result = runHooked([call], raise(signal), program, store, ...args);
  expect(result).toMatchObject({ signal, left: [], stderr: "" });
});

it("finishes a move to another CA before a signal ends it", async () => {
  const [store, bundle] = [copyOf(node), join(otherNode, "qdevice-net-node.p12")];
  const result = runHooked(["linkSync"], raise("SIGINT"), NODE, store, "-m", "-c", bundle);
  expect(result).toMatchObject({ signal: "SIGINT", left: [] });
  expect(await verifiedName(otherServer, store)).toBe("alpha");
});

it.each(["-m", "-Q"])("a signal ends %s at once while it waits", async (flag) => {
  const PATH = newFolder();
  const pipe = join(PATH, "pipe");
  run("mkfifo", pipe);
  writeFileSync(join(PATH, "ssh"), `#!/bin/sh\nread line <"${pipe}"`, { mode: 0o755 });
  const args = flag === "-m" ? ["--store", node, "-c", pipe] : ["-n", "alpha", "one", "two"];
  const child = spawn(process.execPath, [programFile(NODE), flag, ...args], { env: { PATH } });
  // Opens only once the other end is being read.
  const writer = await open(pipe, "w");
  onTestFinished(() => writer.close());
  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([null, "SIGTERM"]);
});

it("removes the file that -Q sent to a host when a signal ends the shell there", () => {
  const [tools, scratch] = [newFolder(), newFolder()];
  const script = (name, text) =>
    writeFileSync(join(tools, name), `#!/bin/sh\n${text}`, { mode: 0o755 });
  script("ssh", 'for last; do :; done; exec sh -c "$last"');
  script("corosync-sample", "kill -TERM $PPID");
  vi.stubEnv("PATH", `${tools}:/usr/bin:/bin`);
  vi.stubEnv("TMPDIR", scratch);
  onTestFinished(() => void vi.unstubAllEnvs());
  const host = new RemoteHost("one", "sample", () => {});
  expect(() => host.certutil(["-m"], Buffer.from("key"))).toThrow(/ on one/);
  expect(readdirSync(scratch)).toEqual([]);
});

it("syncs a new store's folder after the last move, and the folders above it", () => {
  const top = newFolder();
  const store = join(top, "net", "nssdb");
  const trace = `console.error(call === "fsyncSync" ? fs.readlinkSync("/proc/self/fd/" + args[0]) : call)`;
  const calls = ["fsyncSync", "renameSync", "linkSync"];
  const lines = runHooked(calls, trace, SERVER, store, "-i").stderr.trim().split("\n");
  expect(lines.slice(0, 2)).toEqual([dirname(store), top]);
  expect(lines.slice(-2)).toEqual(["renameSync", store]);
});
