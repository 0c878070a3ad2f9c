/** Pacemaker with one service, and a power switch that does not answer when it is needed. */
import { pacemakerState } from "../../cluster/tools/pacemaker-state.js";
import { type Machine, UNITS } from "./machine.js";

export const PACEMAKER_PACKAGES = ["pacemaker", "pacemaker-cli-utils", "pacemaker-resource-agents"];

/** The Dummy agent makes this file to start and removes it to stop. A loss of power does too. */
const STATE_FILE = "/dev/shm/service.state";

const FENCE_AGENT = `#!/bin/sh
case "$* $(cat)" in
  *metadata*) echo '<resource-agent name="fence_dead"><parameters/><actions>
    <action name="off"/><action name="reboot"/><action name="monitor"/></actions></resource-agent>' ;;
  *action=monitor*) ;;
  *) exit 1 ;;
esac`;

const CIB = `<cib validate-with="pacemaker-3.0" admin_epoch="0" epoch="1" num_updates="0">
  <configuration>
    <crm_config>
      <cluster_property_set id="options">
        <nvpair id="deadtime" name="dc-deadtime" value="10s"/>
      </cluster_property_set>
    </crm_config>
    <nodes/>
    <resources>
      <primitive id="switch" class="stonith" type="fence_dead">
        <instance_attributes id="targets">
          <nvpair id="hosts" name="pcmk_host_list" value="node1 node2 node3"/>
        </instance_attributes>
      </primitive>
      <primitive id="service" class="ocf" provider="pacemaker" type="Dummy">
        <instance_attributes id="parameters">
          <nvpair id="state" name="state" value="${STATE_FILE}"/>
        </instance_attributes>
      </primitive>
    </resources>
    <constraints>
      <rsc_location id="preference" rsc="service" node="node2" score="100"/>
    </constraints>
  </configuration>
  <status/>
</cib>`;

export const PACEMAKER_SETUP = `
cp /lib/systemd/system/pacemaker.service ${UNITS}
cat >/usr/sbin/fence_dead <<'END'
${FENCE_AGENT}
END
chmod 755 /usr/sbin/fence_dead
${pacemakerState(CIB)}`;

export const runsService = async (machine: Machine) =>
  (await machine.show(`test -e ${STATE_FILE} && echo yes`)) === "yes\n";
