import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { issueNodeStore } from "../../../src/pki/node-store.js";
import { initServerStore } from "../../../src/pki/server-store.js";

const archives = new Map<string, Promise<Buffer>>();

async function pack(fill: (folder: string) => Promise<unknown>): Promise<Buffer> {
  const folder = await mkdtemp(join(tmpdir(), "castvote-group-stores-"));
  try {
    await fill(folder);
    const tar = ["-cf", "-", "-C", folder, "qnetd", "qdevice"];
    return (await promisify(execFile)("tar", tar, { encoding: "buffer" })).stdout;
  } finally {
    await rm(folder, { recursive: true });
  }
}

function once(key: string, make: () => Promise<Buffer>): Promise<Buffer> {
  if (!archives.has(key)) archives.set(key, make());
  return archives.get(key)!;
}

/** An archive for `installStore`, with the one CA that every group of this process has. */
export function serverStore(): Promise<Buffer> {
  return once("", () =>
    pack(async (folder) => {
      for (const side of ["qnetd", "qdevice"]) await mkdir(join(folder, side));
      await initServerStore(join(folder, "qnetd/nssdb"), { format: "nss" });
    }),
  );
}

/** The same, with a store for the nodes of one cluster. */
export function clusterStore(clusterName: string): Promise<Buffer> {
  return once(clusterName, () =>
    pack(async (folder) => {
      const archive = await serverStore();
      const unpacking = promisify(execFile)("tar", ["-xf", "-", "-C", folder]);
      unpacking.child.stdin?.end(archive);
      await unpacking;
      await mkdir(join(folder, "qdevice/net"));
      const [server, node] = [join(folder, "qnetd/nssdb"), join(folder, "qdevice/net/nssdb")];
      await issueNodeStore(server, node, clusterName, { format: "nss" });
    }),
  );
}
