import { expect, onTestFinished, test, vi } from "vitest";
import { cmapOf } from "../../../src/demo/configuration.js";
import { EventStream } from "../../../src/observe/event-stream.js";
import type { QdeviceEvent } from "../../../src/qdevice/core/events.js";
import type { CorosyncEvent } from "../../../src/qdevice/corosync/corosync.js";
import { CAUSES } from "../../../src/qdevice/corosync/native-errors.js";
import { QDEVICE_DEFAULTS } from "../../../src/qdevice/settings.js";
import { Supervisor } from "../../../src/qdevice/shell/supervisor.js";
import { heuristicsSnapshot } from "../../../src/qdevice/status/snapshot.js";
import { scratchPaths } from "../../pki/support.js";

const newPath = scratchPaths();
const NET = "quorum.device.net";
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000 });

/** Its corosync answers no probe, so it never connects. */
function supervised() {
  let tell!: (event: CorosyncEvent) => void;
  const corosync = {
    start: (listener: typeof tell) => void (tell = listener),
    poll: async () => "accepted" as const,
    probe: async () => false,
    stop: async () => true,
  };
  const events = new EventStream<QdeviceEvent>();
  const log: string[] = [];
  events.subscribe(({ message }) => log.push(message));
  const settings = { ...QDEVICE_DEFAULTS, nssDbDir: newPath() };
  const supervisor = new Supervisor(settings, corosync, events, expect.fail, () => {});
  onTestFinished(() => supervisor.stop());
  const usual = [...cmapOf(1, "")].filter(([key]) => !key.includes("heuristics"));
  const cmap = (keys = {}) =>
    new Map<string, string>([...usual, [`${NET}.tls`, "off"], ...Object.entries<string>(keys)]);
  return {
    supervisor,
    log,
    tell,
    attach: (keys?: object) =>
      tell({ kind: "attached", nodeId: 1, expectedVotes: 3, cmap: cmap(keys) }),
    reload: (keys?: object) => tell({ kind: "cmap", cmap: cmap(keys) }),
    shows: (...wanted: string[]) =>
      until(() =>
        expect(supervisor.findings.map((it) => `${it.severity} ${it.code}`)).toEqual(wanted),
      ),
  };
}

test("what is wrong with the configuration or the store stands until it is mended", async () => {
  const { supervisor, tell, attach, reload, shows } = supervised();
  await shows("critical starting");
  tell({ kind: "detached", cause: CAUSES.notRunning, exited: true });
  await shows("critical corosyncDown");
  expect(supervisor.findings[0]?.remedy).toContain("`systemctl start corosync`");
  attach();
  await shows();

  reload({ [`${NET}.port`]: "x" });
  await shows("warning configInvalid");
  expect(supervisor.findings[0]?.evidence).toEqual([expect.stringContaining(`${NET}.port`)]);
  reload({ [`${NET}.port`]: "2" });
  await shows("warning restartNeeded");
  await until(() => expect(supervisor.findings[0]?.problem).toContain("outside this membership"));
  reload({ [`${NET}.tls`]: "on" });
  await shows("warning storeUnusable", "warning restartNeeded");
  tell({ kind: "cmap", cmap: new Map() });
  await shows("warning noDevice");
  reload();
  await shows();

  tell({ kind: "detached", cause: CAUSES.notConfigured, exited: false });
  await shows("warning noDevice");
  attach({ [`${NET}.port`]: "x" });
  await shows("critical configInvalid");
  reload({ [`${NET}.tls`]: "on" });
  await shows("critical storeUnusable");
  reload();
  await shows();
});

test("heuristics that a newer ring or another's failure cut short have not failed", async () => {
  const { supervisor, log, tell, attach, reload, shows } = supervised();
  const heuristics = (slow: string, quick: string) => ({
    "quorum.device.heuristics.mode": "sync",
    "quorum.device.heuristics.exec_quick": quick,
    "quorum.device.heuristics.exec_slow": `/bin/sleep ${slow}`,
  });
  attach(heuristics("0.3", "/bin/true"));
  await shows();
  const shown = () => heuristicsSnapshot(supervisor.driver!.device, 0);
  for (const seq of [1n, 2n, 3n]) {
    tell({ kind: "ring", ringId: { nodeId: 1, seq }, members: [1] });
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  await until(() => expect(shown().result).toBe("pass"));
  expect(log.filter((line) => line.includes("heuristics fail"))).toEqual([]);

  reload(heuristics("5", "/bin/false"));
  await until(() =>
    expect(shown()).toMatchObject({ result: "fail", commands: [{ name: "quick" }] }),
  );
  expect(log.at(-1)).toMatch(/exec_quick exited with code 1\.$/);
});
