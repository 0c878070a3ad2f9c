import { expect, test } from "vitest";
import { addressOf, ARBITRATOR_NUMBER, commandOf, type Lab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import {
  addArbitrator,
  castvote,
  CONF,
  inBackground,
  invite,
  JOIN_NEEDS,
  QUICKLY,
  quorumOf,
  readConf,
  sh,
  stayedQuorate,
  succeed,
  waitForArbitrator,
  withBareCluster,
} from "./tools/joining.js";

const SLOW = { timeout: 400_000 };
const STORE = "/etc/corosync/qdevice/net/nssdb";
const FIRST = addressOf(ARBITRATOR_NUMBER);
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const confsOf = (lab: Lab, numbers: number[]) =>
  Promise.all(numbers.map((n) => readConf(lab.node(n).host)));

/** Lists one more node, as an administrator's own tools would, and starts its corosync. */
async function addToCorosync(lab: Lab, number: number) {
  const entry = `  node {\n    name: node${number}\n    nodeid: ${number}\n    ring0_addr: ${addressOf(number)}\n  }\n`;
  const text = (await readConf(lab.node(1).host)).replace(/}\n$/, `${entry}}\n`);
  for (const n of upTo(number)) await lab.node(n).host.writeFile(CONF, text);
  await lab.node(1).host.run(["corosync-cfgtool", "-R"]);
  await lab.node(number).corosync.start();
  await lab.waitForPartitions({ quorate: upTo(number) });
  lab.node(number).corosync.process.favour();
}

describeWith(JOIN_NEEDS)("the whole story of joining", () => {
  test.concurrent.for([
    { count: 2, ssh: false, algorithm: "ffsplit", survivors: [2], survives: "any one node" },
    { count: 3, ssh: true, algorithm: "lms", survivors: [3], survives: "any 2 of its 3 nodes" },
    {
      count: 4,
      ssh: true,
      algorithm: "ffsplit",
      survivors: [3, 4],
      survives: "any 2 of its 4 nodes",
    },
  ])(
    "$count nodes, with ssh: $ssh",
    SLOW,
    async ({ count, ssh, algorithm, survivors, survives }, { expect }) => {
      const conf = {
        "totem.config_version": 7,
        "quorum.expected_votes": count === 2 ? 2 : undefined,
        "quorum.two_node": count === 2 ? 1 : undefined,
      };
      const nodes = upTo(count + 1).map(() => "castvote" as const);
      await withBareCluster({ nodes, listed: upTo(count), conf, ssh }, async (lab) => {
        const [server, first] = [lab.qnetd.host, lab.node(1).host];
        let numbers = upTo(count);
        /** One run with ssh, and otherwise one on each node. */
        const onCluster = async (args: string[], input?: string) => {
          const hosts = ssh ? [first] : numbers.map((n) => lab.node(n).host);
          return (await Promise.all(hosts.map((host) => succeed(host, args, input))))[0]!;
        };
        const original = await readConf(first);
        let sinceMs = Date.now();

        const token = await invite(server, "lab", "--address", FIRST);
        const joined = await onCluster(["join", ...QUICKLY], `${token}\n`);
        expect(joined).toContain(`The algorithm is ${algorithm}, because`);
        expect(joined).toMatch(new RegExp(`^ +\\+ +host: ${FIRST}$`, "m"));
        expect(joined).toContain(`It survives the loss of ${survives}`);
        for (const number of numbers) expect(await lab.node(number).hasVote()).toBe(true);
        expect(stayedQuorate(lab, numbers, sinceMs)).toBe(true);
        const [edited, ...others] = await confsOf(lab, numbers);
        expect(others).toEqual(others.map(() => edited));
        expect(edited).toContain("config_version: 8");
        expect(edited).not.toMatch(/two_node|expected_votes/);
        for (const n of numbers)
          expect(await sh(lab.node(n).host, `cat ${CONF}.before-*`)).toBe(original);
        expect(
          await sh(first, "cat /proc/$(cat /run/corosync-qdevice/corosync-qdevice.pid)/comm"),
        ).toBe("corosync-qdevic\n");
        const register = await sh(server, "cat /etc/corosync/qnetd/nssdb/register/register.json");
        expect(new Set(register.match(/"keyId":"[^"]+"/g)).size).toBe(count);
        expect(await succeed(server, ["clusters"])).not.toContain("Invitation");

        // A second run needs no other node.
        const pid = () => sh(first, "cat /run/corosync-qdevice/corosync-qdevice.pid");
        const before = await pid();
        expect(await succeed(first, ["join", token])).toContain("There is nothing to do.");
        expect([await readConf(first), await pid()]).toEqual([edited, before]);

        const lost = numbers.filter((n) => !survivors.includes(n));
        for (const number of lost) await lab.unplug(number);
        await lab.waitForPartitions({ quorate: survivors });
        const refused = await castvote(lab.node(count).host, ["leave", "--yes"]);
        expect(refused.status).toBe(1);
        expect(refused.text).toMatch(
          new RegExp(
            `depends on the arbitrator's vote just now: it needs \\d votes, and the nodes that are up have ${survivors.length} .* node 1 \\(node1\\)`,
          ),
        );
        expect((await castvote(server, ["revoke", "lab"], "n\n")).text).toMatch(
          /quorum depends on the vote just now[^]*Nothing has changed/,
        );
        for (const number of lost) await lab.plug(number);
        await lab.waitForPartitions({ quorate: numbers });
        await lab.waitForVote(numbers);

        await addToCorosync(lab, count + 1);
        numbers = upTo(count + 1);
        sinceMs = Date.now();
        const added = await succeed(lab.node(count + 1).host, [
          "join",
          await invite(first),
          "--yes",
        ]);
        expect(added).toContain(`all ${count + 1} nodes count its vote`);
        expect(added).toContain(`The algorithm stays ${algorithm}`);
        expect(await pid()).toBe(before);

        const second = await addArbitrator(lab);
        await onCluster([
          "join",
          await invite(second.qnetd.host, "lab", "--address", second.address),
          "--yes",
        ]);
        for (const number of numbers) expect(await lab.node(number).hasVote()).toBe(true);
        expect(await lab.qnetd.tool(["-l"])).toBe("");
        const timesOf = (log: string, words: string) =>
          [...log.matchAll(new RegExp(`^(\\S+Z) .*${words}`, "gm"))].map(([, time]) =>
            Date.parse(time!),
          );
        const [left, came] = [
          timesOf(lab.qnetd.log, "gave up the vote and disconnected"),
          timesOf(second.qnetd.log, " connected from "),
        ];
        expect([left.length, came.length]).toEqual([count + 1, count + 1]);
        expect(Math.max(...left)).toBeLessThan(Math.min(...came));

        await succeed(second.qnetd.host, ["revoke", "lab", "--yes"]);
        await second.qnetd.restart();
        await waitForArbitrator(lab, second.qnetd);
        await lab.waitFor("a refusal after the restart", () =>
          second.qnetd.process.log.includes("shut out"),
        );
        for (const number of numbers) {
          await lab.waitFor("the vote to go", async () => !(await lab.node(number).hasVote()));
          await lab.waitFor("the node to say why", async () =>
            (await castvote(lab.node(number).host, ["status"])).text.includes("castvote revoke"),
          );
        }
        expect((await castvote(first, ["doctor"])).text).toMatch(/FAIL.*castvote revoke/);

        expect(await onCluster(["leave", "--yes"])).toContain("has no arbitrator");
        expect(stayedQuorate(lab, numbers, sinceMs)).toBe(true);
        for (const number of numbers) {
          const { host } = lab.node(number);
          expect(await readConf(host)).not.toMatch(/device|castvote|two_node/);
          expect(await quorumOf(host)).toMatch(
            new RegExp(`Expected votes: +${count + 1}\\n[^]*Flags: +Quorate *\\n`),
          );
          expect((await host.tryRun(["pgrep", "-r", "RSD", "corosync-qdevic"])).stdout).toBe("");
        }
        expect(await succeed(first, ["leave"])).toContain("There is nothing to do.");
        expect(lab.doubleQuorumMs()).toBe(0);
      });
    },
  );

  test(
    "a pair with no way between its nodes waits for both, and leaving restores two_node",
    SLOW,
    async () => {
      await withBareCluster(
        { nodes: ["castvote", "castvote"], conf: { "quorum.two_node": 1 } },
        async (lab) => {
          const [first, second] = [lab.node(1).host, lab.node(2).host];
          const original = await readConf(first);
          // Files that differ only in a comment end up the same.
          await second.writeFile(CONF, `# Zürich\n${original}`);
          const sinceMs = Date.now();
          const token = await invite(lab.qnetd.host, "lab");
          const inTurn = async (args: string[]) => {
            const before = await readConf(second);
            const waiting = await inBackground(second, args);
            await lab.waitFor("it to say for whom", () =>
              waiting.log.includes("Waiting for node 1 (node1)"),
            );
            expect(await readConf(second)).toBe(before);
            expect(await sh(second, "ps -eo args")).not.toContain(`js join ${token}`);
            expect((await castvote(second, args)).text).toContain(
              "Another castvote join or leave is running",
            );
            await succeed(
              first,
              args.filter((word) => word !== "--yes"),
              "y\n",
            );
            expect(await waiting.exited, waiting.log).toBe(0);
          };

          await inTurn(["join", token, ...QUICKLY]);
          expect(await readConf(second)).toBe(await readConf(first));
          await succeed(lab.qnetd.host, ["revoke", "lab", "--yes"]);
          // Joining again also mends a store that is damaged or gone, and needs no reader.
          await sh(first, `: >${STORE}/key4.db`);
          await sh(second, `rm -r ${STORE}`);
          const again = await invite(lab.qnetd.host, "lab", "--existing");
          const unread = `bash -o pipefail -c 'castvote join ${again} --yes 2>&1 | true'`;
          await Promise.all([succeed(first, ["join", again, "--yes"]), sh(second, unread)]);
          expect([await lab.node(1).hasVote(), await lab.node(2).hasVote()]).toEqual([true, true]);

          await inTurn(["leave", "--yes"]);
          expect(await confsOf(lab, [1, 2])).toEqual([original, original]);
          expect(await quorumOf(first)).toMatch(/Quorum: +1 [^]*Flags: +2Node Quorate WaitForAll/);
          await lab.powerOff(2);
          await lab.waitForPartitions({ quorate: [1] });
          expect(stayedQuorate(lab, [1], sinceMs)).toBe(true);
        },
      );
    },
  );

  test("a cluster joins under the odd name that it runs with", SLOW, async () => {
    const clusterName = '"shop\u2013east"';
    await withBareCluster(
      { nodes: ["castvote", "castvote"], ssh: true, clusterName, conf: { "quorum.two_node": 1 } },
      async (lab) => {
        const token = await invite(lab.qnetd.host, clusterName);
        expect(await succeed(lab.node(1).host, ["join", token, ...QUICKLY])).toMatch(
          /cluster_name: .*restart of corosync on all nodes[^]*both nodes count its vote/,
        );
      },
    );
  });

  test("a stock node is joined over ssh, moved and taken out", SLOW, async () => {
    await withBareCluster(
      { nodes: ["castvote", "stock"], ssh: true, conf: { "quorum.two_node": 1 } },
      async (lab) => {
        const [first, stock] = [lab.node(1).host, lab.node(2).host];
        const [original, sinceMs] = [await readConf(first), Date.now()];
        const token = await invite(lab.qnetd.host, "lab");
        expect(await succeed(first, ["join", token, ...QUICKLY])).toContain(
          "with stock's programs",
        );
        expect(await sh(stock, "readlink /proc/$(cat /run/corosync-qdevice/*.pid)/exe")).toBe(
          "/usr/sbin/corosync-qdevice\n",
        );
        expect(await sh(first, "ls /etc/corosync/qdevice/net")).toBe("nssdb\n");
        expect(await succeed(first, ["join", token])).toContain("There is nothing to do.");

        // A stock arbitrator takes the certificates that came by joining.
        await lab.qnetd.restart({ flavour: "stock" });
        await lab.waitFor(
          "both to return",
          async () =>
            (await lab.qnetd.tool(["-lv"]).catch(() => "")).match(/certificate verified/g)
              ?.length === 2,
        );

        const second = await addArbitrator(lab);
        await succeed(first, ["join", await invite(second.qnetd.host, "lab"), "--yes"]);
        expect(await stock.run([...commandOf("stock", "qdevice-tool"), "-s"])).toMatch(
          new RegExp(`${second.address}[^]*Connected`),
        );
        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
        await lab.heal();
        await lab.waitForPartitions({ quorate: [1, 2] });

        await succeed(second.qnetd.host, ["revoke", "lab", "--yes"]);
        await lab.waitFor("the vote to go", async () => !(await lab.node(2).hasVote()));
        await succeed(first, ["leave", "--yes"]);
        expect(await confsOf(lab, [1, 2])).toEqual([original, original]);
        expect(stayedQuorate(lab, [1], sinceMs)).toBe(true);
        expect(lab.doubleQuorumMs()).toBe(0);
      },
    );
  });
});
