/** Gives a lab host a name service of its own. */
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import type { Host } from "./host.js";
import type { LabProcess } from "./process.js";

const SILENT_DNS = fileURLToPath(new URL("silent-dns.js", import.meta.url));

/** Replaces the host's /etc/hosts. Any other name is asked of port 53 on its own loopback. */
export async function setHosts(host: Host, ...lines: string[]): Promise<void> {
  const script = `
    if [ ! -e /run/hosts ]; then
      touch /run/hosts
      printf 'nameserver 127.0.0.1\\noptions timeout:15\\n' >/run/resolv.conf
      echo 'hosts: files dns' >/run/nsswitch.conf
      for file in hosts resolv.conf nsswitch.conf; do mount -n --bind /run/$file /etc/$file; done
    fi
    cat >/run/hosts`;
  await host.run(["sh", "-ec", script], { input: `${lines.join("\n")}\n` });
}

/** From now on, a name that is not in /etc/hosts takes 30 s to fail. The log has the queries. */
export async function startSilentDns(host: Host): Promise<LabProcess> {
  const server = await host.spawn([process.execPath, SILENT_DNS]);
  while (server.running && !server.log.includes("listening")) await sleep(50);
  if (!server.running) throw new Error(`The silent DNS server did not start.\n${server.log}`);
  return server;
}
