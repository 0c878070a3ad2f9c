import { expect } from "vitest";
import { PATIENCE } from "../control/harness.js";
import type { Host } from "../lab/index.js";

// Node has no unix datagram sockets. Descriptors that come along find no room and are closed,
// which is the answer that systemd-notify waits for.
const RECEIVER = `
import json, socket, struct, sys
receiver = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
receiver.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
receiver.bind(sys.argv[1].replace("@", "\\0"))
print("bound", flush=True)
while True:
    text, [(_, _, sender)], _, _ = receiver.recvmsg(65536, socket.CMSG_SPACE(12))
    pid = struct.unpack("iii", sender)[0]
    try: unit = open(f"/proc/{pid}/cgroup").read()
    except OSError: unit = None
    print(json.dumps({"pid": pid, "traceable": bool(unit), "text": text.decode()}), flush=True)`;

/** Listens on a path, or an abstract @name, of a lab host. Anyone there may write to it. */
export async function receiveDatagrams(host: Host, address: string) {
  const messages: { pid: number; traceable: boolean; text: string }[] = [];
  const process = await host.spawn(["/usr/bin/python3", "-c", RECEIVER, address], {
    onLine: (line) => void (line.startsWith("{") && messages.push(JSON.parse(line))),
  });
  await expect.poll(() => process.log, PATIENCE).toContain("bound");
  if (address.startsWith("/")) await host.run(["chmod", "666", address]);
  const find = (part: string) => messages.find(({ text }) => text.includes(part));
  const next = async (part: string) => {
    await expect.poll(() => find(part), { ...PATIENCE, message: part }).toBeDefined();
    return find(part)!;
  };
  return { process, messages, find, next };
}

/** Gives a lab host a /dev of its own, and listens on its /dev/log. */
export async function receiveSyslog(host: Host) {
  const script = `set -e; mkdir /run/dev; cd /run/dev; mkdir shm; mount -n --bind /dev/shm shm
    for name in null zero random urandom; do touch $name; mount -n --bind /dev/$name $name; done
    ln -s /proc/self/fd fd; mount -n --rbind /run/dev /dev`;
  await host.run(["sh", "-c", script]);
  return receiveDatagrams(host, "/dev/log");
}
