import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  commandOf,
  type Host,
  Lab,
  LAB_NEEDS,
  withLab,
} from "../lab/index.js";
import { describeWith } from "../support/needs.js";

/** Making keys can starve a daemon for longer than the lab's short heartbeat allows. */
const STOCK_TIMEOUT_MS = 10_000;
const SERVER_STORE = "/etc/corosync/qnetd/nssdb";
const NODE_STORE = "/etc/corosync/qdevice/net/nssdb";
const NODE_CERTUTIL = commandOf("castvote", "qdevice-net-certutil");
const SERVER_CERTUTIL = commandOf("castvote", "qnetd-certutil");
const shell = (host: Host, script: string, ...args: string[]) =>
  host.run(["sh", "-ec", script, "sh", ...args]);

const NO_TOOLS_NO_WRITING = `
  for tool in certutil pk12util; do mount --bind /dev/null /usr/bin/$tool; done
  mount --bind -o ro "$1" "$1"`;

// The modes that Debian's package leaves. The checkout may lie in a folder closed to that user.
const DEBIAN_SERVER = `
  cd ${SERVER_STORE}
  chown -R root:root . && chmod 750 . && chmod 640 * && chmod 644 qnetd-cacert.crt
  chgrp coroqnetd . cert9.db key4.db
  install -d -o coroqnetd -m 770 /run/corosync-qnetd
  mkdir /run/castvote && mount --bind "$1" /run/castvote`;

async function copy(from: Host, path: string, to: Host) {
  await to.writeFile("/run/copied", await from.readFile(path));
  return "/run/copied";
}

describeWith(LAB_NEEDS)("castvote's daemons on stock's stores", () => {
  test.concurrent("need no NSS tools, no write access and, for qnetd, no root", async () => {
    const prepare = async (lab: Lab) => {
      await shell(lab.qnetd.host, DEBIAN_SERVER, fileURLToPath(new URL("../..", import.meta.url)));
      await shell(lab.qnetd.host, NO_TOOLS_NO_WRITING, SERVER_STORE);
      for (const { host } of lab.nodes) await shell(host, NO_TOOLS_NO_WRITING, NODE_STORE);
    };
    await withLab(
      { arbitrator: "castvote", nodes: ["castvote", "castvote"], prepare },
      async (lab) => {
        const asUser = ["setpriv", "--reuid=coroqnetd", "--regid=coroqnetd", "--clear-groups"];
        const { host } = lab.qnetd;
        expect((await host.tryRun([...asUser, "cat", `${SERVER_STORE}/pwdfile.txt`])).status).toBe(
          1,
        );
        await lab.qnetd.restart({
          command: [...asUser, process.execPath, "/run/castvote/dist/cli/qnetd.js"],
        });
        await waitForVerified(lab, 2);
        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
      },
    );
  });

  test.concurrent("follow them through deletion to a new CA, and drop no connection", () =>
    withLab(
      { arbitrator: "castvote", nodes: ["castvote", "castvote"], timeoutMs: STOCK_TIMEOUT_MS },
      async (lab) => {
        const [server, first, second] = [lab.qnetd.host, lab.node(1).host, lab.node(2).host];
        const daemons = [lab.qnetd, lab.node(1).qdevice, lab.node(2).qdevice];
        const peers = async () =>
          (await lab.qnetd.tool(["-l"], "stock")).match(/Client address:.*/g);
        const before = await peers();
        expect(before).toHaveLength(2);

        await server.run(["rm", "-r", SERVER_STORE]);
        await first.run(["rm", "-r", "/etc/corosync/qdevice"]);
        await lab.waitFor("the complaints", () =>
          daemons.slice(0, 2).every(({ log }) => log.includes("stay in use")),
        );
        // Proxmox's forced setup: the second node keeps its store from the earlier CA.
        await server.run([...SERVER_CERTUTIL, "-i"]);
        await first.run([
          ...NODE_CERTUTIL,
          "-i",
          "-c",
          await copy(server, `${SERVER_STORE}/qnetd-cacert.crt`, first),
        ]);
        await first.run([...NODE_CERTUTIL, "-r", "-n", "lab"]);
        await server.run([
          ...SERVER_CERTUTIL,
          "-s",
          "-n",
          "lab",
          "-c",
          await copy(first, `${NODE_STORE}/qdevice-net-node.crq`, server),
        ]);
        await first.run([
          ...NODE_CERTUTIL,
          "-M",
          "-c",
          await copy(server, `${SERVER_STORE}/cluster-lab.crt`, first),
        ]);
        await second.run([
          ...NODE_CERTUTIL,
          "-m",
          "-c",
          await copy(first, `${NODE_STORE}/qdevice-net-node.p12`, second),
        ]);
        await lab.waitFor("the reloads", () =>
          daemons.every(({ log }) => log.includes("Loaded new certificates")),
        );
        expect(await peers(), lab.report()).toEqual(before);

        // A fresh stock daemon knows only the new CA, so it proves the arbitrator's reload, and that the node's.
        await lab.node(2).qdevice.restart({ flavour: "stock" });
        await lab.resetConnection(1);
        await lab.waitFor(
          "two new connections",
          async () => (await peers())?.filter((peer) => !before.includes(peer)).length === 2,
        );
        await waitForVerified(lab, 2);
        await lab.waitForVote();
      },
    ),
  );

  test.concurrent("a running node waits for a store that it comes to need", () =>
    withLab(
      { arbitrator: "castvote", nodes: ["castvote", "castvote"], tls: "off" },
      async (lab) => {
        const { host, corosync, qdevice } = lab.node(1);
        await host.run(["mv", NODE_STORE, "/run/store"]);
        await lab.writeConf({ tls: "required" });
        await corosync.stop();
        await corosync.start();
        await lab.waitFor("the complaint", () => qdevice.log.includes("there is no cert9.db"));
        await host.run(["mv", "/run/store", NODE_STORE]);
        await waitForVerified(lab, 1);
        await lab.waitForVote([1]);

        // The arbitrator has dropped node 2 for showing no certificate, so its vote is running out.
        await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.reload({}, 2);
        await lab.node(2).qdevice.restart();
        await waitForVerified(lab, 2);
        await lab.waitForVote();
      },
    ),
  );
});

async function waitForVerified(lab: Lab, count: number) {
  await lab.waitFor(`${count} verified clients`, async () => {
    const listing = await lab.qnetd.tool(["-lv"], "stock").catch(() => "");
    return listing.match(/client certificate verified/g)?.length === count;
  });
}

// HOME keeps the real root's start-up scripts, and the PATH that they set, out of each login.
const SSHD = `
  mkdir -p /run/sshd /run/bin
  cat >/run/sshd_config <<END
HostKey /run/key
AuthorizedKeysFile /run/key.pub
StrictModes no
UsePAM yes
PidFile none
SetEnv HOME=/run PATH=/run/bin:/usr/bin:/bin
END
  chmod 600 /run/key`;

const SSH_OPTIONS =
  "-F none -i /run/key -o IdentitiesOnly=yes -o BatchMode=yes -o UserKnownHostsFile=/run/known_hosts -o StrictHostKeyChecking=accept-new";

async function installProgram(host: Host, name: string, command: string) {
  await host.writeFile(`/run/bin/${name}`, `#!/bin/sh\nexec ${command} "$@"\n`);
  await host.run(["chmod", "755", `/run/bin/${name}`]);
}

/** Gives every host an sshd, and node 1 an ssh that can log in to them. */
async function startSsh(lab: Lab) {
  const client = lab.node(1).host;
  await client.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "/run/key"]);
  const [key, publicKey] = [
    await client.readFile("/run/key"),
    await client.readFile("/run/key.pub"),
  ];
  for (const { host } of [lab.qnetd, ...lab.nodes]) {
    await host.writeFile("/run/key", key);
    await host.writeFile("/run/key.pub", publicKey);
    await shell(host, SSHD);
    const sshd = await host.spawn(["/usr/sbin/sshd", "-De", "-f", "/run/sshd_config"]);
    await lab.waitFor("sshd", () => sshd.log.includes("listening"));
  }
  await installProgram(client, "ssh", `/usr/bin/ssh ${SSH_OPTIONS}`);
}

const SSH_NEEDS = {
  root: true,
  packages: [...LAB_NEEDS.packages, "openssh-client", "openssh-server"],
};

describeWith(SSH_NEEDS)("qdevice-net-certutil -Q", () => {
  test(
    "certifies hosts with any mix of tools, for the stock daemons too",
    { timeout: 400_000 },
    async () => {
      const lab = await Lab.create({
        arbitrator: "stock",
        nodes: ["stock", "stock"],
        stores: false,
      });
      try {
        await startSsh(lab);
        const [server, first, second] = [lab.qnetd.host, lab.node(1).host, lab.node(2).host];
        const hosts = [ARBITRATOR_NUMBER, 1, 2].map((number) => addressOf(number));
        const quickStart = (name: string, names = hosts) =>
          first.tryRun([...NODE_CERTUTIL, "-Q", "-n", name, "--", ...names], {
            env: { PATH: "/run/bin:/usr/bin:/bin" },
            timeoutMs: 120_000,
          });
        const expectRefusal = async (cause: RegExp, name = "lab", names = hosts) =>
          expect(await quickStart(name, names)).toMatchObject({
            status: 1,
            stderr: expect.stringMatching(cause),
          });
        const expectSuccess = async (name: string) =>
          expect(await quickStart(name)).toMatchObject({ status: 0, stderr: "" });

        await expectRefusal(/"-V" as a host/, "lab", [...hosts, "-V"]);
        await installProgram(first, "qdevice-net-certutil", NODE_CERTUTIL.join(" "));
        await expectRefusal(/\.2 doesn't have corosync-qdevice-net-certutil/);

        await installProgram(server, "corosync-qnetd-certutil", SERVER_CERTUTIL.join(" "));
        await installProgram(second, "corosync-qdevice-net-certutil", "false");
        await expectRefusal(/-i failed on .*\.2[^]*Removed the unfinished store/);

        await installProgram(second, "corosync-qdevice-net-certutil", NODE_CERTUTIL.join(" "));
        const oddName = `it's "a" $HOME; b`;
        await expectSuccess(oddName);
        expect(await server.run(["ls", SERVER_STORE])).toContain(`cluster-${oddName}.crt`);
        await expectRefusal(/seems to be already initialized/);

        const ca = await server.readFile(`${SERVER_STORE}/qnetd-cacert.crt`);
        for (const host of [first, second]) await host.run(["rm", "-r", NODE_STORE]);
        await server.run(["rm", "/run/bin/corosync-qnetd-certutil"]);
        await installProgram(
          first,
          "corosync-qdevice-net-certutil",
          "/usr/sbin/corosync-qdevice-net-certutil",
        );
        await expectSuccess("lab");
        expect(await server.readFile(`${SERVER_STORE}/qnetd-cacert.crt`)).toEqual(ca);

        await lab.start();
        await waitForVerified(lab, 2);
      } finally {
        await lab.close();
      }
    },
  );
});
