import { expect, test } from "vitest";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  Daemon,
  type Lab,
  LAB_NEEDS,
  type LabOptions,
  withLab,
} from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const [FIRST, SECOND] = [addressOf(ARBITRATOR_NUMBER, 0), addressOf(ARBITRATOR_NUMBER, 1)];
const TWO_PATHS: LabOptions = {
  arbitrator: "castvote",
  nodes: ["castvote", "castvote"],
  timeoutMs: 5000,
  conf: { "quorum.device.net.host_b": SECOND },
};

async function waitForLinks(lab: Lab, ...lines: string[]) {
  let text = "";
  await lab.waitFor(lines.join(" and "), async () => {
    text = await lab.node(1).qdevice.tool(["--links"]);
    return lines.every((line) => text.includes(line));
  });
  return text;
}

describeWith(LAB_NEEDS)("the paths to the arbitrator", () => {
  test.concurrent("all nodes take up a reloaded host together, if it is safe and works", () =>
    withLab(
      { ...TWO_PATHS, timeoutMs: 2500, conf: {}, arbitratorArgs: ["-l", FIRST] },
      async (lab) => {
        const logOf = (number: number) => lab.node(number).qdevice.log;
        const logged = (number: number, text: string) =>
          lab.waitFor(text, () => logOf(number).includes(text));
        const second = new Daemon(lab.qnetd.host, "qnetd", {
          flavour: "castvote",
          args: ["-l", SECOND, "-S", "lock_file=/run/b.pid", "-S", "local_socket_file=/run/b.sock"],
        });
        await second.start();

        // Node 1 has the vote from the first arbitrator, so node 2 must not ask the second.
        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
        await lab.cut(2, [0]);
        await lab.reload({ conf: { "quorum.device.net.host": SECOND } }, 2);
        await logged(2, "since the old arbitrator may give the vote to node1");

        // Nor in one ring, for as long as node 1 stays with the first.
        await lab.heal();
        await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.reload({});
        await logged(2, "since qdevice on node1 has not agreed");
        expect(second.log).not.toContain("connected from");

        // Settings that have worked are not given up for a typing mistake.
        await lab.reload({
          conf: { "quorum.device.net.host": SECOND, "quorum.device.net.port": 9 },
        });
        await lab.qnetd.stop();
        await logged(1, "the new ones fail: nothing listens");
        expect(logOf(1) + logOf(2)).not.toContain("Took up");

        await lab.reload({ conf: { "quorum.device.net.host": SECOND } });
        for (const number of [1, 2]) await logged(number, `Connected to the arbitrator ${SECOND}`);
        await lab.waitForVote();

        // A peer that is restarted by hand is followed, though the old arbitrator still works.
        await lab.qnetd.start();
        await lab.restore(2);
        await lab.reload({ conf: {} });
        await lab.node(2).qdevice.restart();
        await lab.waitFor("node 1 to follow", () => logOf(1).split("Took up").length === 3);
        await lab.waitFor("both", async () =>
          (await lab.qnetd.tool(["-l"])).includes("Node ID 1:"),
        );
        await lab.waitForVote();
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      },
    ),
  );

  test.concurrent("a lone node keeps quorum while each path dies in turn", () =>
    // A stall as long as the token would form a new ring, and this test allows none.
    withLab({ ...TWO_PATHS, tokenMs: 2000 }, async (lab) => {
      await lab.split([1], [2]);
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
      const settled = lab.node(1).timeline.current;
      await waitForLinks(lab, "(host): In use", "(host_b): Ready", "Promise:\tHolds");

      await lab.cut(1, [0]);
      await waitForLinks(lab, "(host): Down", "(host_b): In use");
      await lab.restore(1);
      await waitForLinks(lab, "(host): Ready");
      await lab.cut(1, [1]);
      const text = await waitForLinks(lab, "(host): In use", "(host_b): Down");

      expect(text).toMatch(/^Vote:\t\tYes\nReason:\t\t.+\nLease left:\t\d\.\d s\n/);
      expect(lab.node(1).timeline.current, lab.report()).toEqual(settled);
      expect(lab.node(1).qdevice.log).toContain(`(via ${SECOND}:5403)`);
      expect(lab.qnetd.log).not.toContain(`${addressOf(2, 1)}:`);
      expect(lab.doubleQuorumMs()).toBe(0);
    }),
  );

  test.concurrent("a second arbitrator is named and never joined", () =>
    withLab(
      { ...TWO_PATHS, conf: { "quorum.device.net.host_b": `${SECOND}:5404` } },
      async (lab) => {
        const files = "lock_file=/run/second.pid,local_socket_file=/run/second.sock";
        const args = ["-p", "5404", "-S", files];
        const second = new Daemon(lab.qnetd.host, "qnetd", { flavour: "castvote", args });
        await second.start();
        await waitForLinks(lab, "(host_b): ANOTHER ARBITRATOR", "DOES NOT HOLD");
        expect(lab.node(1).qdevice.log).toMatch(/error .*TWO DIFFERENT ARBITRATORS/);

        await lab.cut(1, [0]);
        await waitForLinks(lab, "(host): Down", "Vote:\t\tNo");
        expect(await second.tool(["-l", "-p", "/run/second.sock"])).toBe("");
        expect(second.log).not.toMatch(/ (warn|error) /);
      },
    ),
  );

  test.concurrent("stock runs with the new key, and its arbitrator makes no promise", () =>
    withLab({ ...TWO_PATHS, arbitrator: "stock", nodes: ["castvote", "stock"] }, async (lab) => {
      const text = await waitForLinks(lab, "(host_b): Not used", "DOES NOT HOLD");
      expect(text).toContain(`${FIRST}:5403 (host): In use`);
      expect(text).toContain("gives no leases");
      expect(await lab.node(2).hasVote()).toBe(true);
    }),
  );
});
