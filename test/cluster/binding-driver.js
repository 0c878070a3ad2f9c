// Runs the built binding on a lab host and lets a test call it through a socket, in JSON lines.
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";
import koffi from "koffi";
import { NativeCorosync } from "../../dist/qdevice/corosync/native.js";

const [socketPath, optionsJson] = process.argv.slice(2);
const { uid, ...options } = JSON.parse(optionsJson);
const corosync = new NativeCorosync({ deviceName: "Qdevice", tryAgainMax: 10, ...options });

const commands = {
  poll: (castVote, { nodeId, seq }) => corosync.poll(castVote, { nodeId, seq: BigInt(seq) }),
  probe: () => corosync.probe(),
  stop: () => corosync.stop(),
  exit: (status) => process.exit(status),
  resources: () => ({
    callbacks: koffi.stats().callbacks,
    descriptors: readdirSync("/proc/self/fd").length,
    sharedMappings: readFileSync("/proc/self/maps", "utf8").split("/dev/shm/").length - 1,
  }),
};

function toJson(_key, value) {
  if (value instanceof Map) return Object.fromEntries(value);
  return typeof value === "bigint" ? String(value) : value;
}

createServer((socket) => {
  const send = (message) => socket.write(`${JSON.stringify(message, toJson)}\n`);
  if (uid !== undefined) {
    process.setgid(uid);
    process.setuid(uid);
  }
  corosync.start((event) => send({ event }));
  createInterface({ input: socket }).on("line", async (line) => {
    const { id, command, args } = JSON.parse(line);
    send({ id, result: await commands[command](...args) });
  });
}).listen(socketPath, () => process.stdout.write("listening\n"));
