/** A network power switch that every node can reach in any split. The test decides when it acts. */
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { onTestFinished } from "vitest";
import { addressOf, type Lab } from "../../lab/index.js";

const HOST_NUMBER = 200;
export const SWITCH = { address: addressOf(HOST_NUMBER), port: 2323 };

// The test is outside the lab's network, so the switch's host passes each connection on to it.
const RELAY = `
  const net = require("node:net");
  net.createServer((agent) => {
    require("node:stream").pipeline(agent, net.connect(process.argv[1]), agent, () => {});
  }).listen(${SWITCH.port}, "${SWITCH.address}", () => console.log("listening"));`;

export interface FenceRequest {
  from: string;
  target: string;
  atMs: number;
  /** Cuts the power, and only then reports success. Returns the time between the two. */
  obey: () => Promise<number>;
  /** Reports success, and leaves the power on. */
  lie: () => void;
}

/** Returns the list to which each request to cut a node's power is added. */
export async function startPowerSwitch(lab: Lab, folder: string) {
  const requests: FenceRequest[] = [];
  const server = createServer((socket) => {
    const confirm = () => void socket.end("done\n");
    // An agent that loses its power says no goodbye.
    const lines = createInterface({ input: socket }).on("error", () => undefined);
    lines.once("line", (line) => {
      const [from = "", action, target = ""] = line.split(" ");
      if (action === "monitor") return confirm();
      const obey = async () => {
        await lab.powerOff(lab.nodes.find(({ host }) => host.name === target)!.number);
        const offMs = Date.now();
        confirm();
        return offMs;
      };
      requests.push({ from, target, atMs: Date.now(), obey, lie: confirm });
    });
  });
  const path = join(folder, "switch.sock");
  await once(server.listen(path), "listening");
  onTestFinished(() => void server.close());

  const host = await lab.network.addHost("power", HOST_NUMBER);
  const relay = await host.spawn([process.execPath, "-e", RELAY, path]);
  await lab.waitFor("the power switch", () => relay.log.includes("listening"));
  return requests;
}
