import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { installPackages } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";
import { bootHost, eventually, SLOW, STORE } from "./support.js";

const read = (name: string) =>
  readFileSync(new URL(`../../deploy/container/${name}`, import.meta.url), "utf8");
const [, UID, GID] = /^USER (\d+):(\d+)$/m.exec(read("Containerfile"))!;
const HEALTH_CHECK = /^HEALTHCHECK .* CMD (.*)$/m.exec(read("Containerfile"))![1];
const AS_USER = ["setpriv", `--reuid=${UID}`, `--regid=${GID}`, "--clear-groups"];
const CONTAINER = ["unshare", "--pid", "--fork", "--mount-proc", ...AS_USER, "/usr/bin/entrypoint"];

describeWith({ root: true, packages: ["corosync-qnetd"] })("the container's entry point", () => {
  test("makes a CA once, stops as PID 1, and explains an unusable volume", SLOW, async () => {
    const { host, sh } = await bootHost();
    await installPackages(host, "castvote-qnetd");
    await host.writeFile("/usr/bin/entrypoint", read("entrypoint"));
    await sh(`chmod +x /usr/bin/entrypoint; rm -r /etc/corosync/qnetd
      install -d -m 1777 /run/corosync-qnetd`);
    const health = async () => (await host.tryRun([...AS_USER, "sh", "-c", HEALTH_CHECK])).status;
    const expectRefusal = async (reason: RegExp) => {
      const { status, stderr } = await host.tryRun(CONTAINER);
      expect(stderr).toMatch(reason);
      expect(status).toBe(1);
    };
    const serve = async () => {
      const env = { COROSYNC_QNETD_OPTIONS: "-s required -m 9" };
      const container = await host.spawn([...CONTAINER, "-p", "5404"], { env });
      await eventually(health).toBe(0);
      expect(await sh("corosync-qnetd-tool -s")).toMatch(/\*:5404\nTLS:\s+Required/);
      expect(await sh("cat /run/corosync-qnetd/*.pid")).toBe("1\n");
      await sh("kill -TERM $(pgrep -x corosync-qnetd)");
      expect(await container.exited).toBe(0);
      expect(await health()).toBe(1);
      return sh(`sha256sum ${STORE}/*`);
    };

    await expectRefusal(/no CA in \/etc\/corosync\/qnetd\/nssdb[^]*chown -R 903:903/);
    await sh(`chown ${UID} /etc/corosync`);
    const store = await serve();
    await sh("mount -o remount,ro,bind /etc/corosync");
    expect(await serve()).toBe(store);

    await sh(`mount -o remount,rw,bind /etc/corosync; chown -R root:root ${STORE}`);
    await expectRefusal(/nssdb is not a folder that user 903:903 can open[^]*chown/);
    await sh(`chown -R ${UID} ${STORE}; echo damaged >${STORE}/cert9.db`);
    await expectRefusal(/\/etc\/corosync\/qnetd\/nssdb/);
    expect(await sh(`cat ${STORE}/cert9.db`)).toBe("damaged\n");
  });
});
