import { randomUUID } from "node:crypto";
import { link, lstat, readFile, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Host } from "./host.js";

const STOCK_EXCHANGE = `
  set -e
  server=/etc/corosync/qnetd/nssdb node=/etc/corosync/qdevice/net/nssdb
  mkdir /etc/corosync/qnetd
  corosync-qnetd-certutil -i
  corosync-qdevice-net-certutil -i -c $server/qnetd-cacert.crt
  corosync-qdevice-net-certutil -r -n "$0"
  corosync-qnetd-certutil -s -c $node/qdevice-net-node.crq -n "$0"
  corosync-qdevice-net-certutil -M -c "$server/cluster-$0.crt"
  tar -cf /run/stores.tar -C /etc/corosync qnetd qdevice`;

async function makeStores(clusterName: string): Promise<Buffer> {
  const host = await Host.boot("certificates");
  try {
    await host.run(["bash", "--norc", "-c", STOCK_EXCHANGE, clusterName]);
    return await host.readFile("/run/stores.tar");
  } finally {
    await host.close();
  }
}

/**
 * A tar archive of both NSS stores, made by the stock tools. They take seconds, so the archive
 * is kept in the temporary folder. Each cluster name has a CA of its own.
 */
export async function stockStores(clusterName: string): Promise<Buffer> {
  const cache = join(tmpdir(), `castvote-lab-stores-${encodeURIComponent(clusterName)}.tar`);
  // Root unpacks it, so a file that another user left under that name does not count.
  const isKept = async (): Promise<boolean> => {
    const found = await lstat(cache).catch(() => undefined);
    return found?.isFile() === true && found.uid === process.getuid?.();
  };
  if (await isKept()) return readFile(cache);

  const draft = `${cache}.${randomUUID()}`;
  await writeFile(draft, await makeStores(clusterName), { mode: 0o600, flag: "wx" });
  // Labs that start together must end up with one CA, so the first archive to be ready wins.
  await link(draft, cache).catch(async () => (await isKept()) || rename(draft, cache));
  await rm(draft, { force: true });
  return readFile(cache);
}

/** Unpacks one side's store at stock's default path. */
export async function installStore(
  host: Host,
  archive: Buffer,
  side: "qnetd" | "qdevice",
): Promise<void> {
  await host.run(["tar", "-xf", "-", "-C", "/etc/corosync", side], { input: archive });
}
