import { chownSync, cpSync, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { loadCredentials } from "../../src/pki/load.js";
import { initNodeStore } from "../../src/pki/node-store.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { describeWith } from "../support/needs.js";
import {
  clusterCertificate,
  modesIn,
  programFile,
  run,
  scratchPaths,
  verifiedName,
} from "./support.js";

const newPath = scratchPaths();
const OWNER_ID = 4321;
const STOCK = {
  "qnetd-certutil": "/usr/bin/corosync-qnetd-certutil",
  "qdevice-net-certutil": "/usr/sbin/corosync-qdevice-net-certutil",
};
const TIMEOUT_MS = 180_000;

/** A folder that stands in for one machine's /etc/corosync. */
function machine(program, storePath) {
  const etc = newPath();
  mkdirSync(join(etc, "qnetd"), { recursive: true });
  chownSync(join(etc, "qnetd"), OWNER_ID, OWNER_ID);
  const store = join(etc, storePath);
  const inside = 'umask 022 && mount --bind "$0" /etc/corosync && exec env -i LC_ALL=C "$@"';
  return {
    store,
    file: (name) => join(store, name),
    /** Runs "s", the stock script, or "c", castvote's program, with no PATH, as pcs does. */
    certutil(who, ...args) {
      const command = who === "s" ? [STOCK[program]] : [process.execPath, programFile(program)];
      return run("unshare", "--mount", "sh", "-c", inside, etc, ...command, ...args);
    },
  };
}
const newServer = () => machine("qnetd-certutil", "qnetd/nssdb");
const newNode = () => machine("qdevice-net-certutil", "qdevice/net/nssdb");

/** `turns` has a letter for each step. "p" starts a PEM store. */
async function exchange(turns) {
  const [server, first, second] = [newServer(), newNode(), newNode()];
  const ca = server.file("qnetd-cacert.crt");
  const initNode = (node, who) =>
    who === "p"
      ? initNodeStore(node.store, ca, { format: "pem" })
      : node.certutil(who, "-i", "-c", ca);
  const output = [
    turns[0] === "p"
      ? await initServerStore(server.store, { format: "pem" })
      : server.certutil(turns[0], "-i"),
    initNode(first, turns[1]),
    first.certutil(turns[2], "-r", "-n", "my_cluster"),
    server.certutil(turns[3], "-s", "-c", first.file("qdevice-net-node.crq"), "-n", "my_cluster"),
    first.certutil(turns[4], "-M", "-c", server.file("cluster-my_cluster.crt")),
    initNode(second, turns[5]),
    second.certutil(turns[6], "-m", "-c", first.file("qdevice-net-node.p12")),
  ];
  return { server, first, second, output: output.join("") };
}

const packages = ["corosync-qnetd", "corosync-qdevice", "libnss3-tools"];

describeWith({ root: true, packages })("beside the stock scripts", () => {
  let stock;
  beforeAll(async () => void (stock = await exchange("sssssss")), TIMEOUT_MS);

  it(
    "prints their lines and leaves their files, modes and owners",
    { timeout: TIMEOUT_MS },
    async () => {
      const ours = await exchange("ccccccc");
      // Stock's output has the questions that NSS asked it.
      expect(ours.output).toBe(stock.output.replace(/^(Is this|Enter the path).*\n/gm, ""));
      const owners = (dir) =>
        [".", ...readdirSync(dir)]
          .map((name) => statSync(join(dir, name)))
          .map(({ uid, gid }) => [uid, gid]);
      for (const role of ["server", "first", "second"]) {
        expect(modesIn(ours[role].store)).toEqual(modesIn(stock[role].store));
        expect(owners(ours[role].store)).toEqual(owners(stock[role].store));
        const list = (side) => run("certutil", "-L", "-d", side[role].store).split("\n").sort();
        expect(list(ours)).toEqual(list(stock));
      }
    },
  );

  it.each(["cscscsc", "scscscs", "csssccs", "psscspc", "spcscss"])(
    "completes the exchange in turns %s",
    { timeout: TIMEOUT_MS },
    async (turns) => {
      const { server, first, second } = await exchange(turns);
      expect(await verifiedName(server.store, first.store)).toBe("my_cluster");
      expect(await verifiedName(server.store, second.store)).toBe("my_cluster");
      for (const [{ store }, madeBy, usage, nickname] of [
        [server, turns[0], "V", "QNetd Cert"],
        [first, turns[1], "C", "Cluster Cert"],
        [second, turns[5], "C", "Cluster Cert"],
      ]) {
        if (madeBy === "p") continue;
        expect(run("certutil", "-V", "-e", "-u", usage, "-n", nickname, "-d", store)).toMatch(
          /is valid/,
        );
      }
    },
  );

  it(
    "takes the newer key from the bundle of a stock renewal",
    { timeout: TIMEOUT_MS },
    async () => {
      const [server, first, second] = [newServer(), newNode(), newNode()];
      cpSync(stock.server.store, server.store, { recursive: true });
      cpSync(stock.first.store, first.store, { recursive: true });
      cpSync(stock.second.store, second.store, { recursive: true });
      const renewed = server.file("cluster-my_cluster.crt");
      first.certutil("s", "-r", "-n", "my_cluster");
      server.certutil("s", "-s", "-c", first.file("qdevice-net-node.crq"), "-n", "my_cluster");
      first.certutil("s", "-M", "-c", renewed);
      second.certutil("c", "-m", "-c", first.file("qdevice-net-node.p12"));
      expect((await clusterCertificate(first.store)).raw).toEqual(readFileSync(renewed));
      expect((await clusterCertificate(second.store)).raw).toEqual(readFileSync(renewed));
    },
  );

  it(
    "takes over a node that Proxmox's forced setup left with an earlier CA",
    { timeout: TIMEOUT_MS },
    async () => {
      const { server, first } = await exchange("scssspc");
      const leftover = newNode();
      cpSync(stock.second.store, leftover.store, { recursive: true });
      leftover.certutil("c", "-m", "-c", first.file("qdevice-net-node.p12"));
      expect(await verifiedName(server.store, leftover.store)).toBe("my_cluster");
      const check = ["-V", "-e", "-u", "C", "-n", "Cluster Cert", "-d", leftover.store];
      expect(run("certutil", ...check)).toMatch(/is valid/);
    },
  );

  it("trusts a CA of any nickname for what its flags allow", async () => {
    const { store } = newNode();
    cpSync(stock.first.store, store, { recursive: true });
    run("certutil", "--rename", "-d", store, "-n", "QNet CA", "--new-n", "Company CA");
    const trust = (flags) => run("certutil", "-M", "-d", store, "-n", "Company CA", "-t", flags);
    trust("C,,");
    expect(await verifiedName(stock.server.store, store)).toBe("my_cluster");
    await expect(loadCredentials(store, "Cluster Cert", "client")).rejects.toThrow(/no CA/);
    trust("T,C,C");
    expect((await loadCredentials(store, "Cluster Cert", "client")).ca).toContain("CERTIFICATE");
    await expect(loadCredentials(store, "Cluster Cert", "server")).rejects.toThrow(/no CA/);
  });

  it("loads a store with only the access that Debian gives the daemon", () => {
    const server = newServer();
    server.certutil("s", "-i", "-G");
    const load = JSON.stringify(new URL("../../dist/pki/load.js", import.meta.url));
    const script = `const { loadCredentials } = await import(${load});
      const { cert } = await loadCredentials("/etc/corosync", "QNetd Cert");
      const { createRequire } = await import("node:module");
      console.log(cert, Object.keys(createRequire(${load}).cache));`;
    // Without its capabilities, root reads another user's files only through the group.
    run("chgrp", "0", server.store, server.file("cert9.db"), server.file("key4.db"));
    const inside = 'mount --bind "$0" /etc/corosync && exec setpriv --bounding-set=-all "$@"';
    const node = [process.execPath, "--input-type=module", "-e", script];
    const output = run("unshare", "--mount", "sh", "-c", inside, server.store, ...node);
    expect(output).toContain("BEGIN CERTIFICATE");
    expect(output).not.toMatch(/node-forge|sql\.js/);
  });
});
