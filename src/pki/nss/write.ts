import { spawnSync } from "node:child_process";
import { type KeyObject, randomBytes, type X509Certificate } from "node:crypto";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, isAbsolute, join, resolve } from "node:path";
import { onFile } from "../../runtime/file-error.js";
import { createPkcs12, KEY_BITS, parseRequest } from "../certificates.js";
import { CA_NICKNAME, type NamedIdentity } from "../contents.js";
import type { StoreFile } from "../files.js";
import { blameScratch } from "../scratch.js";

/** Searched before PATH, which pcs does not set. */
const TOOL_FOLDERS = ["/usr/bin", "/bin", "/usr/local/bin"];
const TOOL_MS_MAX = 120_000;
/** More than a new database and its journals take. */
const ROOM_BYTES = 256 * 1024;

type Tool = "certutil" | "pk12util";

function findTool(tool: Tool): string | undefined {
  return [...TOOL_FOLDERS, ...(process.env.PATH ?? "").split(delimiter).filter(isAbsolute)]
    .map((folder) => join(folder, tool))
    .find((path) => existsSync(path));
}

export function hasNssTools(): boolean {
  return findTool("certutil") !== undefined && findTool("pk12util") !== undefined;
}

/** NSS calls a full disk a bad database, so a write of our own asks for the real cause. */
function requireRoom(databaseDir: string): void {
  const probe = join(databaseDir, "room.tmp");
  try {
    writeFileSync(probe, Buffer.alloc(ROOM_BYTES));
  } finally {
    rmSync(probe, { force: true });
  }
}

function run(tool: Tool, databaseDir: string, args: string[]): void {
  const path = findTool(tool);
  if (path === undefined) {
    throw new Error(
      `${databaseDir} is an NSS database, and changing it needs ${tool}. ` +
        "Install libnss3-tools (Debian), nss-tools (Red Hat) or mozilla-nss-tools (SUSE).",
    );
  }
  const result = spawnSync(path, [...args, "-d", `sql:${resolve(databaseDir)}`], {
    stdio: ["ignore", "pipe", "pipe"],
    encoding: "utf8",
    timeout: TOOL_MS_MAX,
  });
  if (result.status === 0) return;
  onFile(databaseDir, "write", () => requireRoom(databaseDir));
  const cause = result.error?.message ?? (result.stderr.trim() || `ended by ${result.signal}`);
  throw new Error(`${path} ${args[0]} failed on ${databaseDir}: ${cause}`);
}

function inScratchFolder<T>(work: (scratchDir: string) => T): T {
  let scratchDir: string | undefined;
  try {
    scratchDir = mkdtempSync(join(tmpdir(), "castvote-nss-"));
    return work(scratchDir);
  } catch (error) {
    throw blameScratch(error);
  } finally {
    if (scratchDir !== undefined) rmSync(scratchDir, { recursive: true, force: true });
  }
}

function noise(): string {
  return `${randomBytes(20).toString("hex")}\n`;
}

export function addNssIdentity(storeDir: string, identity: NamedIdentity): void {
  inScratchFolder((scratchDir) => {
    const bundle = join(scratchDir, "identity.p12");
    writeFileSync(bundle, createPkcs12(identity, []));
    run("pk12util", storeDir, ["-i", bundle, "-W", "", "-K", ""]);
  });
}

/** Removes one of the certificates under a nickname, and keeps its key. */
export function removeNssCertificate(storeDir: string, nickname: string): void {
  run("certutil", storeDir, ["-D", "-n", nickname]);
}

/** Has NSS make a key, since it imports none without a certificate. Returns the public half. */
export function addNssKey(storeDir: string): KeyObject {
  return inScratchFolder((scratchDir) => {
    const [noiseFile, request] = [join(scratchDir, "noise"), join(scratchDir, "request")];
    writeFileSync(noiseFile, noise());
    const keyOptions = ["-k", "rsa", "-g", String(KEY_BITS), "-z", noiseFile];
    run("certutil", storeDir, ["-R", "-s", "CN=key", "-o", request, ...keyOptions]);
    return parseRequest(readFileSync(request)).publicKey;
  });
}

/** The files of a new database, with those that the stock scripts expect beside it. */
export function nssStoreFiles(
  storeDir: string,
  ca: X509Certificate,
  identities: readonly NamedIdentity[],
  mode: number,
): StoreFile[] {
  return inScratchFolder((scratchDir) => {
    run("certutil", scratchDir, ["-N", "--empty-password"]);
    for (const identity of identities) addNssIdentity(scratchDir, identity);
    const caFile = join(scratchDir, "ca.der");
    writeFileSync(caFile, ca.raw);
    const trust = identities.length > 0 ? "CT,," : "CT,c,c";
    run("certutil", scratchDir, ["-A", "-n", CA_NICKNAME, "-t", trust, "-i", caFile]);
    const read = (name: string): Buffer => readFileSync(join(scratchDir, name));
    const modules = read("pkcs11.txt")
      .toString()
      .split(resolve(scratchDir))
      .join(resolve(storeDir));
    return [
      { name: "key4.db", data: read("key4.db"), mode, exclusive: true },
      { name: "cert9.db", data: read("cert9.db"), mode, exclusive: true },
      { name: "pkcs11.txt", data: modules, mode },
      { name: "pwdfile.txt", data: "", mode },
      { name: "noise.txt", data: noise(), mode },
    ];
  });
}
