/** Two nodes on which Pacemaker, with fencing, runs a service that writes to a shared disk. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import type { ClusterSettings, Host } from "../../lab/index.js";
import { exists, installedLab, needsWith } from "./installed.js";
import { pacemakerState } from "./pacemaker-state.js";
import { startPowerSwitch, SWITCH } from "./power-switch.js";

export const PACEMAKER_NEEDS = needsWith("pacemaker", "pacemaker-cli-utils");

const WAIT_MS = 90_000;
const LOG = "/var/log/pacemaker/pacemaker.log";
const RESTRAINT = "Unclean nodes will not be fenced until quorum is attained";
const AGENTS = {
  "fence-agent.sh": "/usr/sbin/fence_lab",
  "service-agent.sh": "/usr/lib/ocf/resource.d/lab/service",
};

const attributes = (tag: string, id: string, values: Record<string, string | number>) =>
  `<${tag} id="${id}">${Object.entries(values)
    .map(([name, value]) => `<nvpair id="${id}-${name}" name="${name}" value="${value}"/>`)
    .join("")}</${tag}>`;

// The service starts on node 2, which loses a tie, and then stays wherever it is. Neither node has
// a fencing delay, so nothing but quorum keeps the two from shooting each other.
const cib = (disk: string, noQuorumPolicy: string) => `
  <cib validate-with="pacemaker-3.0" admin_epoch="0" epoch="1" num_updates="0">
    <configuration>
      <crm_config>
        ${attributes("cluster_property_set", "options", {
          "stonith-enabled": "true",
          "stonith-action": "off",
          "no-quorum-policy": noQuorumPolicy,
          "dc-deadtime": "5s",
        })}
      </crm_config>
      <nodes/>
      <resources>
        <primitive id="power" class="stonith" type="fence_lab">
          ${attributes("instance_attributes", "switch", {
            ...SWITCH,
            pcmk_host_list: "node1 node2",
            pcmk_host_argument: "plug",
          })}
        </primitive>
        <primitive id="service" class="ocf" provider="lab" type="service">
          ${attributes("instance_attributes", "parameters", { disk })}
          ${attributes("meta_attributes", "meta", { "target-role": "Stopped", "resource-stickiness": 200 })}
          <operations><op id="stop" name="stop" interval="0" timeout="120s"/></operations>
        </primitive>
      </resources>
      <constraints>
        <rsc_location id="preference" rsc="service" node="node2" score="100"/>
      </constraints>
    </configuration>
    <status/>
  </cib>`;

async function installPacemaker(host: Host, configuration: string) {
  for (const [name, target] of Object.entries(AGENTS)) {
    await host.run(["install", "-D", fileURLToPath(new URL(name, import.meta.url)), target]);
  }
  await host.run(["sh", "-ec", pacemakerState(configuration)]);
}

/** One process of the service, from its first write to its latest. */
interface Run {
  node: string;
  fromMs: number;
  untilMs: number;
}

function readRuns(disk: string): Run[] {
  const runs = new Map<string, Run>();
  for (const [, node, pid, seconds] of readFileSync(disk, "utf8").matchAll(
    /(\S+) (\d+) (\S+)\n/g,
  )) {
    const [key, atMs] = [`${node} ${pid}`, Number(seconds) * 1000];
    runs.set(key, { node: node!, fromMs: runs.get(key)?.fromMs ?? atMs, untilMs: atMs });
  }
  return [...runs.values()];
}

/** For how long two of the runs wrote side by side. */
export function overlapMs(runs: Run[]): number {
  return runs
    .flatMap((a, index) =>
      runs
        .slice(index + 1)
        .map((b) => Math.min(a.untilMs, b.untilMs) - Math.max(a.fromMs, b.fromMs)),
    )
    .reduce((totalMs, spanMs) => totalMs + Math.max(0, spanMs), 0);
}

/** Returns once the service runs on node 2. */
export async function fencedCluster(settings: ClusterSettings, noQuorumPolicy = "stop") {
  const folder = mkdtempSync(join(tmpdir(), "castvote-fencing-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const disk = join(folder, "disk");
  writeFileSync(disk, "");
  const { lab, first, second } = await installedLab(settings);
  const [requests] = await Promise.all([
    startPowerSwitch(lab, folder),
    ...[first, second].map((host) => installPacemaker(host, cib(disk, noQuorumPolicy))),
  ]);

  const hostOf = (number: number) => lab.node(number).host;
  const runs = () => readRuns(disk);
  const cluster = {
    lab,
    runs,
    /** Every request so far, such as "node1 fences node2". */
    fencings: () => requests.map(({ from, target }) => `${from} fences ${target}`),
    /** Counts from 1. */
    async waitForRequest(count: number) {
      await lab.waitFor(`fencing request ${count}`, () => requests.length >= count, WAIT_MS);
      return requests[count - 1]!;
    },
    /** Counts from 1. */
    async waitForRun(count: number) {
      await lab.waitFor(`run ${count} of the service`, () => runs().length >= count, WAIT_MS);
      return runs()[count - 1]!;
    },
    waitForStatus: (number: number, pattern: RegExp) =>
      expect
        .poll(() => hostOf(number).run(["crm_mon", "--one-shot", "--inactive"]), {
          timeout: WAIT_MS,
          interval: 500,
        })
        .toMatch(pattern),
    isStopping: (number: number) => exists(hostOf(number), "/run/service.stopping"),
    /** Waits until the node's Pacemaker has decided not to fence its peer, for want of quorum. */
    waitForRestraint: (number: number) =>
      lab.waitFor(
        `node ${number} to hold its fire`,
        async () => (await hostOf(number).tryRun(["grep", "-q", RESTRAINT, LOG])).status === 0,
        WAIT_MS,
      ),
    async powerOn(number: number) {
      await hostOf(number).run(["sh", "-c", `rm -rf /run/service.* /dev/shm/qb-*; : >${LOG}`]);
      await lab.powerOn(number);
      await hostOf(number).spawn(["pacemakerd"]);
    },
  };

  await lab.start();
  await Promise.all([first, second].map((host) => host.spawn(["pacemakerd"])));
  await cluster.waitForStatus(1, /Online: \[ node1 node2 \]/);
  await first.run(
    "crm_resource --resource service --meta --delete-parameter target-role".split(" "),
  );
  // The process runs before Pacemaker has recorded its start, which no fault may cut off.
  for (const number of [1, 2]) await cluster.waitForStatus(number, /service\s.*Started node2/);
  return cluster;
}
