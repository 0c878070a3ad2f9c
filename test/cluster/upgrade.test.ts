import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { issueNodeStore } from "../../src/pki/node-store.js";
import { type Daemon, type Flavour, type Lab, LAB_NEEDS, withLab } from "../lab/index.js";
import { buildRelease, RELEASE_COMMIT, RELEASE_FOLDER } from "../lab/release.js";
import { scratchPaths, verifiedName } from "../pki/support.js";
import { describeWith } from "../support/needs.js";

const TIMEOUT_MS = 300_000;

/** Corosync shows an old vote for a while, so the arbitrator must list both nodes as well. */
async function swap(lab: Lab, daemon: Daemon, flavour: Flavour) {
  await daemon.restart({ flavour });
  await lab.waitFor("both nodes to be granted the vote", async () => {
    const listing = await lab.qnetd.tool(["-l"], "stock").catch(() => "");
    return listing.match(/Vote:.*\bACK/g)?.length === 2;
  });
  await lab.waitForVote();
}

/** Goes through every mix of `older` daemons and today's. */
function swapHostByHost(older: Flavour) {
  return withLab(
    { arbitrator: older, nodes: [older, older], tieBreaker: "lowest" },
    async (lab) => {
      const [first, second] = [lab.node(1), lab.node(2)];
      const stores = () =>
        Promise.all(
          [lab.qnetd, first, second].map(({ host }) =>
            host.run(["sh", "-c", "find /etc/corosync -type f | sort | xargs sha256sum"]),
          ),
        );
      const before = await stores();
      const startMs = Date.now();
      let wholeSinceMs = startMs;
      const stages: [Daemon, Flavour, "split"?][] = [
        [lab.qnetd, "castvote", "split"],
        [first.qdevice, "castvote", "split"],
        [second.qdevice, "castvote"],
        [lab.qnetd, older, "split"],
        [first.qdevice, older, "split"],
        [second.qdevice, older],
      ];
      for (const [daemon, flavour, split] of stages) {
        await swap(lab, daemon, flavour);
        expect(second.timeline.stayedQuorateSince(wholeSinceMs), lab.report()).toBe(true);
        if (!split) continue;
        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
        await lab.heal();
        wholeSinceMs = await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.waitForVote();
      }
      expect(first.timeline.stayedQuorateSince(startMs), lab.report()).toBe(true);
      expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      expect(await stores()).toEqual(before);
    },
  );
}

/** Such as ".clusters.[].name". */
function fieldsOf(value: unknown, path = ""): string[] {
  if (typeof value !== "object" || value === null) return [path];
  const inner = Object.entries(value).flatMap(([key, item]) =>
    fieldsOf(item, `${path}.${Array.isArray(value) ? "[]" : key}`),
  );
  return [path, ...inner];
}

describeWith(LAB_NEEDS)("a live two-node cluster on stock's stores", () => {
  test("goes to castvote and back, one host at a time", { timeout: TIMEOUT_MS }, () =>
    swapHostByHost("stock"),
  );
});

describeWith({ ...LAB_NEEDS, commit: RELEASE_COMMIT })("the first release", () => {
  const newPath = scratchPaths();
  beforeAll(buildRelease, TIMEOUT_MS);

  test("goes to today's daemons and back, one host at a time", { timeout: TIMEOUT_MS }, () =>
    swapHostByHost("released"),
  );

  test("its tools get every JSON field from today's daemons that they got from its own", () =>
    withLab({ arbitrator: "released", nodes: ["released", "released"] }, async (lab) => {
      const { qdevice } = lab.node(1);
      const fields = async () => {
        let replies: string[] = [];
        // Findings come and go with their fields, so only healthy states compare.
        await lab.waitFor("both daemons to report no problem", async () => {
          replies = await Promise.all([
            lab.qnetd.tool(["-s", "--json"], "released"),
            lab.qnetd.tool(["-l", "--json"], "released"),
            qdevice.tool(["-s", "--json"], "released"),
          ]);
          return !replies.join().includes('"problem"');
        });
        return replies.flatMap((reply, index) => fieldsOf(JSON.parse(reply), `${index}`));
      };
      const released = await fields();
      expect(released).toContain("1.clusters.[].nodes.[].lease.leftMs");
      for (const daemon of [lab.qnetd, qdevice]) await swap(lab, daemon, "castvote");
      expect(await fields()).toEqual(expect.arrayContaining(released));
    }));

  test.each(["nss", "pem"])("its %s stores open, and their CA still signs", async (format) => {
    const built = (name: string) => import(join(RELEASE_FOLDER, `dist/pki/${name}.js`));
    const [server, oldNode, newNode] = [newPath(), newPath(), newPath()];
    await (await built("server-store")).initServerStore(server, { format });
    await (await built("node-store")).issueNodeStore(server, oldNode, "old", { format });
    await issueNodeStore(server, newNode, "new");
    expect(await verifiedName(server, oldNode)).toBe("old");
    expect(await verifiedName(server, newNode)).toBe("new");
  });
});
