import { spawnSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect, createServer } from "node:tls";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";
import { loadCredentials } from "../../src/pki/load.js";

/** Call while collecting a file's tests. Gives a maker of paths that do not exist yet. */
export function scratchPaths() {
  const root = mkdtempSync(join(tmpdir(), "castvote-pki-"));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  let count = 0;
  return () => join(root, `path ${++count}`);
}

export function programFile(name) {
  return fileURLToPath(new URL(`../../dist/cli/${name}.js`, import.meta.url));
}

/** Runs a command that must succeed, and gives its output. */
export function run(command, ...args) {
  const result = spawnSync(command, args, { encoding: "utf8", timeout: 120_000 });
  if (result.status !== 0) throw new Error(`${command} ${args.join(" ")}: ${result.stderr}`);
  return result.stdout;
}

export function modeOf(path) {
  return (statSync(path).mode & 0o777).toString(8);
}

export function modesIn(dir) {
  return Object.fromEntries([".", ...readdirSync(dir)].map((n) => [n, modeOf(join(dir, n))]));
}

export function snapshot(dir) {
  return Object.fromEntries(readdirSync(dir).map((n) => [n, readFileSync(join(dir, n), "hex")]));
}

export async function clusterCertificate(nodeDir) {
  return new X509Certificate((await loadCredentials(nodeDir, "Cluster Cert")).cert);
}

/** Makes a mutual TLS connection from the two stores. Gives the name that the server verified. */
export async function verifiedName(serverDir, nodeDir) {
  const serverCredentials = await loadCredentials(serverDir, "QNetd Cert");
  const nodeCredentials = await loadCredentials(nodeDir, "Cluster Cert");
  const server = createServer({ ...serverCredentials, requestCert: true }, (socket) =>
    socket.end(socket.getPeerCertificate().subject.CN),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    const { port } = server.address();
    const socket = connect({
      ...nodeCredentials,
      port,
      host: "127.0.0.1",
      checkServerIdentity: (_, { subject }) =>
        subject.CN === "Qnetd Server" ? undefined : new Error(`the server is ${subject.CN}`),
    });
    return Buffer.concat(await socket.toArray()).toString();
  } finally {
    server.close();
  }
}
