import { expect, onTestFinished } from "vitest";
import { Host } from "../lab/host.js";
import { makeSystemPrivate } from "../lab/packages.js";

export const SLOW = { timeout: 300_000 };
export const STORE = "/etc/corosync/qnetd/nssdb";
export const STOCK = ["corosync-qnetd", "corosync-qdevice"] as const;
export const OURS = ["castvote-qnetd", "castvote-qdevice"] as const;
/** apt-get, for local files only. */
export const APT = "apt-get --yes --no-install-recommends -o Dir::Etc::SourceParts=/dev/null";

/** A host with a system of its own and stock installed, which closes with the test. */
export async function bootHost() {
  const host = await Host.boot("host");
  onTestFinished(() => host.close());
  await makeSystemPrivate(host);
  return { host, sh: (script: string) => host.run(["sh", "-ec", script], { timeoutMs: 170_000 }) };
}

export function eventually<Value>(read: () => Promise<Value>) {
  return expect.poll(read, { timeout: 60_000, interval: 250 });
}

/** Puts the installed stock packages together again, as /run/NAME.deb. */
export const REPACK_STOCK = `
  for name in ${STOCK.join(" ")}; do
    root=/run/repack/$name
    mkdir -p $root/DEBIAN
    dpkg -L $name | tar -c --no-recursion --dereference --ignore-failed-read -T - 2>/dev/null | tar -x -C $root
    dpkg -s $name | grep -Ev '^(Status|Conffiles|Config-Version):|^ /etc/' >$root/DEBIAN/control
    for part in preinst postinst prerm postrm conffiles; do
      cp /var/lib/dpkg/info/$name.$part $root/DEBIAN/$part
    done
    dpkg-deb -Znone --build $root /run/$name.deb
  done`;
