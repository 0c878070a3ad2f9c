import { connect } from "node:net";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { CAUSES } from "../../src/qdevice/corosync/native-errors.js";
import { type ClusterSettings, Lab, LAB_NEEDS } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const DRIVER = fileURLToPath(new URL("binding-driver.js", import.meta.url));
const SOCKET = "/run/driver.sock";
const TIMEOUT_KEY = "quorum.device.timeout";

interface Event {
  kind: string;
  cause?: string;
  cmap?: Record<string, string>;
  ringId?: { nodeId: number; seq: string };
  members?: number[];
  quorate?: boolean;
  expectedVotes?: number;
}

/** Starts the binding on node 1. */
async function drive(lab: Lab, options = {}) {
  const { host } = lab.node(1);
  const child = await host.spawn([process.execPath, DRIVER, SOCKET, JSON.stringify(options)]);
  await lab.waitFor("the driver", () => child.log !== "");
  expect(child.log).toBe("listening");
  const socket = connect(`/proc/${host.pid}/root${SOCKET}`);
  const events: Event[] = [];
  const replies: ((result: unknown) => void)[] = [];
  createInterface({ input: socket })
    .on("error", () => undefined)
    .on("line", (line) => {
      const { event, id, result } = JSON.parse(line);
      if (event) events.push(event);
      else replies[id](result);
    });
  const all = (kind: string) => events.filter((event) => event.kind === kind);
  const last = (kind: string) => all(kind).at(-1);
  const call = (command: string, ...args: unknown[]) =>
    new Promise((resolve) => {
      socket.write(`${JSON.stringify({ id: replies.push(resolve) - 1, command, args })}\n`);
    });
  return {
    child,
    events,
    all,
    last,
    call,
    poll: (castVote: boolean) => call("poll", castVote, last("ring")?.ringId),
    causes: () => all("detached").map((event) => event.cause),
    async attached(times = 1) {
      await lab.waitFor(`attachment ${times}`, () => all("attached").length === times);
      expect(await call("probe")).toBe(true);
    },
    detached: (cause: string) =>
      lab.waitFor(cause, () => last("detached")?.cause?.includes(cause) === true),
  };
}

/** Two hosts with nothing running. No vote or membership change times out during a test. */
function scenario(title: string, settings: ClusterSettings, run: (lab: Lab) => Promise<void>) {
  test.concurrent(title, async () => {
    const lab = await Lab.create({
      arbitrator: "stock",
      nodes: ["stock", "stock"],
      stores: false,
      timeoutMs: 200_000,
      ...settings,
    });
    try {
      await run(lab);
    } finally {
      await lab.close();
    }
  });
}

async function attachedDriver(lab: Lab, options = {}) {
  await lab.node(1).corosync.start();
  const driver = await drive(lab, options);
  await driver.attached();
  return driver;
}

async function waitForFlags(lab: Lab, flags: string) {
  await lab.waitFor(`device flags ${flags}`, async () => {
    const { stdout } = await lab.node(1).host.tryRun(["corosync-quorumtool", "-s", "-i"]);
    return new RegExp(`\\s${flags} .*\\(local\\)$`, "m").test(stdout);
  });
}

describeWith(LAB_NEEDS)("the binding to real corosync", () => {
  scenario(
    "casts and withdraws the vote, with a node id above 2^31",
    { nodeIds: [4_000_000_000, 2], conf: { "totem.transport": "udpu" } },
    async (lab) => {
      const driver = await attachedDriver(lab);
      const nodeId = lab.node(1).id;
      expect(driver.events.filter(({ kind }) => kind !== "detached").slice(0, 3)).toMatchObject([
        {
          kind: "attached",
          nodeId,
          cmap: { [TIMEOUT_KEY]: "200000", "totem.cluster_name": "lab" },
        },
        { kind: "ring", ringId: { nodeId }, members: [nodeId] },
        { kind: "quorum", quorate: false, nodes: [{ nodeId, state: "member" }, { nodeId: 0 }] },
      ]);

      expect(await driver.poll(true)).toBe("accepted");
      await waitForFlags(lab, "A,V,NMW");
      await lab.waitFor("quorum", () => driver.last("quorum")?.quorate === true);
      const { seq } = driver.last("ring")!.ringId!;
      const wideRing = { nodeId, seq: String(BigInt(seq) + 2n ** 32n) };
      expect(await driver.call("poll", false, wideRing)).toBe("staleRing");
      expect(await driver.poll(false)).toBe("accepted");
      await waitForFlags(lab, "A,NV,NMW");

      expect(await driver.poll(true)).toBe("accepted");
      await driver.call("stop");
      await lab.waitFor("the device to go", async () => {
        const { stdout } = await lab.node(1).host.tryRun(["corosync-quorumtool", "-s"]);
        return stdout.includes("(local)") && !/^Flags:.*(Quorate|Qdevice)/m.test(stdout);
      });
      expect(await driver.poll(true)).toBe("failed");
      expect(await driver.call("resources")).toMatchObject({ callbacks: 0, sharedMappings: 0 });
    },
  );

  scenario("sets master_wins when it is forced on, and reports expected votes", {}, async (lab) => {
    const driver = await attachedDriver(lab, { masterWins: true });
    await waitForFlags(lab, "NA,NV,MW");
    await lab.node(1).host.run(["corosync-quorumtool", "-e", "7"]);
    await lab.waitFor("7 votes", () => driver.last("expectedVotes")?.expectedVotes === 7);
  });

  scenario("follows direct changes of every type, and each reload as one", {}, async (lab) => {
    const driver = await attachedDriver(lab);
    const { host } = lab.node(1);
    for (const [type, value] of [
      ["i8", "-128"],
      ["u16", "65535"],
      ["i32", "-5"],
      ["u32", "4294967295"],
      ["u64", "18446744073709551615"],
      ["dbl", "1.5"],
      ["str", "größe 2"],
      ["str", ""],
    ]) {
      await host.run(["corosync-cmapctl", "-s", "--", "quorum.sample", type, value]);
      await driver.call("probe");
      expect(driver.last("cmap")?.cmap?.["quorum.sample"]).toBe(value);
    }

    // More notifications than corosync's socket holds at once.
    const names = Array.from({ length: 600 }, (_, index) => `quorum.device.extra_${index}`);
    const before = driver.all("cmap").length;
    await lab.reload({
      timeoutMs: 150_000,
      conf: Object.fromEntries(names.map((name) => [name, "x"])),
    });
    await driver.call("probe");
    expect(driver.all("cmap")).toHaveLength(before + 1);
    const { cmap = {} } = driver.last("cmap")!;
    expect(cmap[TIMEOUT_KEY]).toBe("150000");
    expect(names.filter((name) => cmap[name] !== "x")).toEqual([]);
    expect(Object.keys(cmap)).not.toContain("quorum.sample");

    // Corosync deletes the key before it refuses the token, and goes on with the old timeout.
    await lab.writeConf({ conf: { [TIMEOUT_KEY]: undefined, "totem.token": 1 } });
    await host.tryRun(["corosync-cfgtool", "-R"]);
    expect((await host.tryRun(["corosync-cmapctl", "quorum."])).stdout).not.toContain(TIMEOUT_KEY);
    await driver.call("probe");
    expect(driver.last("cmap")?.cmap?.[TIMEOUT_KEY]).toBe("150000");
  });

  scenario("answers during a membership change, which its poll ends", {}, async (lab) => {
    const driver = await attachedDriver(lab);
    await driver.poll(true);
    await lab.node(2).corosync.start();
    await lab.waitFor("a ring of two", () => driver.last("ring")?.members?.length === 2);
    const { corosync, timeline } = lab.node(1);
    await lab.waitFor("corosync to wait", () =>
      /waiting for quorum device[^]*A new membership/.test(corosync.log),
    );
    expect(await driver.call("probe")).toBe(true);
    expect(timeline.current.phase).toBe("changing");
    expect(await driver.poll(true)).toBe("accepted");
    await lab.waitForPartitions({ quorate: [1, 2] });
  });

  scenario(
    "attaches after every restart, even one in mid-call, and leaks nothing",
    {},
    async (lab) => {
      const { corosync } = lab.node(1);
      const driver = await drive(lab);
      await driver.detached(CAUSES.notRunning);
      await corosync.start();
      await driver.attached();
      const resources = await driver.call("resources");
      for (let run = 2; run <= 5; run++) {
        if (run % 2 === 0) {
          corosync.signal("SIGSTOP");
          const calls = Promise.all([driver.poll(true), driver.call("probe")]);
          await driver.call("resources");
          await corosync.stop("SIGKILL");
          expect(await calls).toEqual(["failed", false]);
        } else {
          await corosync.stop();
        }
        await corosync.start();
        await driver.attached(run);
        expect(await driver.poll(true)).toBe("accepted");
        await waitForFlags(lab, "A,V,NMW");
      }
      expect(await driver.call("resources")).toEqual(resources);
      const story = driver.events.map(({ kind, cause }) => cause ?? kind);
      const repeated = story.filter(
        (line, at) => line === CAUSES.notRunning && line === story[at - 1],
      );
      expect(repeated).toEqual([]);
      expect(driver.causes().length).toBeGreaterThanOrEqual(5);
    },
  );

  scenario(
    "drops a waiting vote that was withdrawn, and exits while corosync hangs",
    {},
    async (lab) => {
      const driver = await attachedDriver(lab);
      const { corosync } = lab.node(1);
      corosync.signal("SIGSTOP");
      const calls = Promise.all([driver.call("probe"), driver.poll(true), driver.poll(false)]);
      await driver.call("resources");
      corosync.signal("SIGCONT");
      expect(await calls).toEqual([true, "failed", "accepted"]);

      corosync.signal("SIGSTOP");
      let stopped = false;
      void driver.call("stop").then(() => (stopped = true));
      await driver.call("resources");
      void driver.call("exit", 7);
      await lab.waitFor("the exit", () => !driver.child.running);
      expect(await driver.child.exited).toBe(7);
      expect(stopped).toBe(false);
    },
  );

  scenario(
    "registers only while a device is configured",
    { conf: { "quorum.device.model": undefined } },
    async (lab) => {
      await lab.node(1).corosync.start();
      const driver = await drive(lab);
      await driver.detached(CAUSES.notConfigured);
      const { stdout } = await lab.node(1).host.tryRun(["corosync-quorumtool", "-s"]);
      expect(stdout).toContain("(local)");
      expect(stdout).not.toContain("Qdevice");
      await lab.reload({ conf: {} });
      await driver.attached();
      await lab.reload({ conf: { "quorum.device.model": undefined } });
      await lab.waitFor(
        "the detachment",
        () => driver.events.at(-1)?.cause === CAUSES.notConfigured,
      );
      expect(driver.causes().filter((cause) => cause === CAUSES.notConfigured)).toHaveLength(2);
    },
  );

  scenario(
    "names a conflict with two_node",
    { conf: { "quorum.device.model": undefined, "quorum.two_node": 1 } },
    async (lab) => {
      await lab.node(1).corosync.start();
      const driver = await drive(lab);
      await driver.detached(CAUSES.notConfigured);
      await lab.reload({ conf: { "quorum.two_node": 1 } });
      await driver.detached(CAUSES.refused);
      expect(driver.all("attached")).toEqual([]);
    },
  );

  for (const [cause, options, conf] of [
    ["noPermission", { uid: 65534 }, {}],
    ["badName", { deviceName: "x".repeat(255) }, {}],
    ["noVotequorum", {}, { "quorum.provider": undefined }],
  ] as const) {
    scenario(`names the cause ${cause}`, { conf }, async (lab) => {
      await lab.node(1).corosync.start();
      const driver = await drive(lab, options);
      await driver.detached(CAUSES[cause]);
      expect(driver.all("attached")).toEqual([]);
    });
  }

  scenario("says what to install when a library cannot be loaded", {}, async (lab) => {
    const hide = `mount -n --bind /dev/null "$(ldconfig -p | sed -n 's/.*libcmap.so.4 .*=> //p')"`;
    await lab.node(1).host.run(["sh", "-c", hide]);
    const driver = await drive(lab);
    await driver.detached("Install libcmap4, libcpg4 and libvotequorum8");
    expect(await driver.call("probe")).toBe(false);
  });
});
