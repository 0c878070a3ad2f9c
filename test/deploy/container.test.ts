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

async function bootImage() {
  const { host, sh } = await bootHost();
  await installPackages(host, "castvote-qnetd");
  await host.writeFile("/usr/bin/entrypoint", read("entrypoint"));
  await sh(`chmod +x /usr/bin/entrypoint; rm -r /etc/corosync/qnetd
    install -d -m 1777 /run/corosync-qnetd`);
  const health = async () => (await host.tryRun([...AS_USER, "sh", "-c", HEALTH_CHECK])).status;
  return { host, sh, health };
}

describeWith({ root: true, packages: ["corosync-qnetd"] })("the container's entry point", () => {
  test("makes a CA once, stops as PID 1, and explains an unusable volume", SLOW, async () => {
    const { host, sh, health } = await bootImage();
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
    // As on a read-only root: the CA is made all the same, and the socket needs a tmpfs.
    await sh(`chown ${UID} /etc/corosync
      for folder in /tmp /run/corosync-qnetd; do mount -n -t tmpfs -o ro lab $folder; done`);
    await expectRefusal(/give the container: --tmpfs \/run\/corosync-qnetd:mode=1777/);
    expect(await sh("ls -A /etc/corosync/qnetd")).toBe("nssdb\n");
    await sh("umount -n /tmp /run/corosync-qnetd");
    const store = await serve();
    await sh("mount -o remount,ro,bind /etc/corosync");
    expect(await serve()).toBe(store);

    await sh(`mount -o remount,rw,bind /etc/corosync; chown -R root:root ${STORE}`);
    await expectRefusal(/nssdb is not a folder that user 903:903 can open[^]*chown/);
    await sh(`chown -R ${UID} ${STORE}; echo damaged >${STORE}/cert9.db`);
    await expectRefusal(/\/etc\/corosync\/qnetd\/nssdb/);
    expect(await sh(`cat ${STORE}/cert9.db`)).toBe("damaged\n");
  });

  test("keeps its register on the volume, and explains a read-only one", SLOW, async () => {
    const { host, sh, health } = await bootImage();
    await sh(`chown ${UID} /etc/corosync`);
    const castvote = (line: string) => host.tryRun([...AS_USER, "castvote", ...line.split(" ")]);
    const succeed = async (line: string) => {
      const { status, stdout, stderr } = await castvote(line);
      expect(status, stderr).toBe(0);
      return stdout;
    };
    const whileServing = async (work: (pid: string) => Promise<void>) => {
      const container = await host.spawn(CONTAINER);
      await eventually(health).toBe(0);
      const pid = (await sh("pgrep -x corosync-qnetd")).trim();
      await work(pid);
      await sh(`kill -TERM ${pid}`);
      expect(await container.exited, container.log).toBe(0);
    };

    let listed = "";
    await whileServing(async (pid) => {
      // Once the entry point is done, the daemon is left no program to run.
      await sh(`nsenter -m -t ${pid} mount -n -t tmpfs lab /usr/sbin
        nsenter -m -t ${pid} mount -n -t tmpfs lab /usr/bin
        test ! -e /proc/${pid}/root/usr/bin/sh`);
      for (const name of ["kept", "ended"])
        expect(await succeed(`invite ${name} --address 192.0.2.10`)).toMatch(/castvote join \S+/);
      expect(await succeed("revoke ended --yes")).toContain('"ended" is revoked');
      listed = await succeed("clusters");
    });
    expect(listed).toMatch(
      /^Cluster "ended": revoked at .*\nCluster "kept": .*\n +Invitation \w+ is open until .*\n$/,
    );
    const register = `${STORE}/register/register.json`;
    expect(await sh(`stat -c '%u:%g %a' ${register}`)).toBe(`${UID}:${GID} 640\n`);
    await whileServing(async () => expect(await succeed("clusters")).toBe(listed));

    await sh("mount -o remount,ro,bind /etc/corosync");
    await whileServing(async () => {
      for (const line of ["invite third --address 192.0.2.10", "revoke kept --yes"]) {
        const { status, stdout, stderr } = await castvote(line);
        expect(stderr).toContain(`cannot write its register, ${register}`);
        expect(stderr).toMatch(/read-only[^]*voting goes on[^]*mount the volume read-write/i);
        expect(stdout).not.toMatch(/castvote join|is revoked/);
        expect(status).toBe(1);
      }
      expect(await succeed("clusters")).toBe(listed);
      expect(await health()).toBe(0);
    });

    // With its files gone and only the register left, the store gets a new CA.
    await sh(`mount -o remount,rw,bind /etc/corosync; find ${STORE} -maxdepth 1 -type f -delete`);
    await whileServing(async () => expect(await succeed("clusters")).toBe(listed));
    expect(await sh(`ls ${STORE}`)).toContain("qnetd-cacert.crt");
  });
});
