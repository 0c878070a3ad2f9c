import { expect, test } from "vitest";
import type { Host } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import { exists, installedLab, needsWith, SLOW } from "./tools/installed.js";

const PACEMAKER_WAIT_MS = 60_000;
/** The Dummy agent makes this file to start and removes it to stop. */
const STATE_FILE = "/run/service.state";

// The service prefers node 2, which loses a tie, so only quorum can move it. The lab has no fencing.
const CONFIGURATION = `
  <configuration>
    <crm_config>
      <cluster_property_set id="options">
        <nvpair id="fencing" name="stonith-enabled" value="false"/>
        <nvpair id="no-quorum" name="no-quorum-policy" value="stop"/>
        <nvpair id="deadtime" name="dc-deadtime" value="5s"/>
      </cluster_property_set>
    </crm_config>
    <nodes/>
    <resources>
      <primitive id="service" class="ocf" provider="pacemaker" type="Dummy">
        <instance_attributes id="parameters">
          <nvpair id="state" name="state" value="${STATE_FILE}"/>
        </instance_attributes>
      </primitive>
    </resources>
    <constraints>
      <rsc_location id="preference" rsc="service" node="node2" score="100"/>
    </constraints>
  </configuration>`;

async function startPacemaker(host: Host) {
  const folders = ["cib", "pengine", "cores", "blackbox"].map((f) => `/var/lib/pacemaker/${f}`);
  await host.run(["mkdir", "-p", ...folders, "/var/log/pacemaker"]);
  await host.writeFile(
    "/var/lib/pacemaker/cib/cib.xml",
    `<cib validate-with="pacemaker-3.0" admin_epoch="0" epoch="1" num_updates="0">
      ${CONFIGURATION}<status/></cib>`,
  );
  await host.run(["chown", "-R", "hacluster:haclient", "/var/lib/pacemaker", "/var/log/pacemaker"]);
  await host.spawn(["pacemakerd"]);
}

describeWith(needsWith("pacemaker", "pacemaker-cli-utils", "pacemaker-resource-agents"))(
  "Pacemaker",
  () => {
    test("runs a resource on the winner only, and moves it on a power loss", SLOW, async () => {
      const { lab, first, second } = await installedLab({ timeoutMs: 5000, tokenMs: 3000 });
      await lab.start();
      await Promise.all([first, second].map(startPacemaker));
      const runsOn = (host: Host) => exists(host, STATE_FILE);
      const waitForOnly = (active: Host, idle: Host) =>
        lab.waitFor(
          `the resource on ${active.name} alone`,
          async () => (await runsOn(active)) && !(await runsOn(idle)),
          PACEMAKER_WAIT_MS,
        );
      const status = (host: Host) => host.run(["crm_mon", "--one-shot", "--inactive"]);
      const waitForStatus = (host: Host, pattern: RegExp) =>
        expect
          .poll(() => status(host), { timeout: PACEMAKER_WAIT_MS, interval: 500 })
          .toMatch(pattern);
      await waitForOnly(second, first);
      // The file appears before Pacemaker has recorded the start, which the split must not cut off.
      for (const host of [first, second]) await waitForStatus(host, /service\s.*Started node2/);

      await lab.split([1], [2]);
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
      await waitForOnly(first, second);
      await waitForStatus(first, /partition with quorum[^]*service\s.*Started node1/);
      await waitForStatus(second, /partition WITHOUT quorum[^]*service\s.*Stopped/);

      await lab.powerOff(1);
      await lab.waitForPartitions({ quorate: [2] });
      await waitForStatus(second, /partition with quorum[^]*service\s.*Started node2/);
      expect(await runsOn(second)).toBe(true);
      expect(lab.doubleQuorumMs()).toBe(0);
    });
  },
);
