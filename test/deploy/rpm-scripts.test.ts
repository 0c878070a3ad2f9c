import { expect, test } from "vitest";
import { builtPackages } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";
import { bootHost, SLOW, STOCK, STORE } from "./support.js";

const DEFAULTS = "/etc/sysconfig/corosync-qnetd";

describeWith({ root: true, packages: [...STOCK, "rpm", "systemd"] })("the arbitrator's RPM", () => {
  test("makes a CA and enables its unit only on a new host", SLOW, async () => {
    const { sh } = await bootHost();
    const rpm = "rpm --dbpath /run/rpm --force-debian --nodeps";
    const install = `${rpm} --upgrade --replacepkgs ${(await builtPackages("rpm")).qnetd}`;
    const enabled = () => sh("systemctl is-enabled corosync-qnetd || true");
    await sh(`dpkg --purge corosync-qnetd; ${install}; ls ${STORE}/key4.db`);
    expect(await enabled()).toBe("enabled\n");

    // An interrupted transaction has left an older copy of the settings.
    await sh(`echo new >${DEFAULTS}; echo old >${DEFAULTS}.castvote-kept
      ${rpm} --erase corosync-qnetd; ${install}`);
    expect(await enabled()).toBe("disabled\n");
    expect(await sh(`cat ${DEFAULTS}*`)).toBe("new\n");

    expect(await sh(`rm -r ${STORE}; ${install} >/dev/null; ls /etc/corosync/qnetd`)).toBe("");
  });
});
