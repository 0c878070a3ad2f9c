import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { ERRORS } from "../../../src/protocol/messages.js";
import { Door } from "../../../src/qnetd/group/door.js";
import { TlsHandshakeQueue } from "../../../src/qnetd/shell/limits/tls-handshake-queue.js";
import { preinit, WireClient } from "../../support/wire-client.js";

async function openDoor(outlook, accept?) {
  // The clock stands still, so a hold cannot simply run out.
  vi.useFakeTimers({ toFake: ["performance"] });
  const tlsHandshakes = new TlsHandshakeQueue();
  const server = { tlsHandshakes, arbitrator: { connectionCount: 0 }, accept };
  const door = new Door(server, undefined, outlook);
  const listener = createServer((socket) => door.accept(socket)).listen(0, "127.0.0.1");
  onTestFinished(() => {
    door.close();
    listener.close();
    vi.useRealTimers();
  });
  await once(listener, "listening");
  return { door, listener };
}

test("a member without an owner holds a node, until it reaches neither etcd nor any member", async () => {
  const outlook = { isIsolated: false, whyNoOwner: () => "Why." };
  const { door, listener } = await openDoor(outlook);
  const node = await WireClient.connect(listener.address().port);
  node.send({ ...preinit("alpha"), instanceId: 7n });
  while (door.heldCount === 0) await sleep(5);
  expect(door.awaitsTakeover).toBe(false);
  outlook.isIsolated = true;
  expect(await node.next()).toMatchObject({ error: ERRORS.noOwner, reason: "Why." });
  expect(door.heldCount).toBe(0);

  // Only a member that has had an owner stays ready for a load balancer.
  door.reroute({ term: "1" });
  door.reroute(undefined);
  expect(door.awaitsTakeover).toBe(false);
  outlook.isIsolated = false;
  expect(door.awaitsTakeover).toBe(true);
  vi.advanceTimersByTime(7500);
  expect(door.awaitsTakeover).toBe(false);
});

test("of the nodes that were held, a lone survivor is served first", async () => {
  const served = [];
  const accept = (socket, { port }) => served.push(port) && socket.destroy();
  const { door, listener } = await openDoor({ isIsolated: false }, accept);
  const ports = [];
  for (const urgent of [undefined, undefined, true]) {
    const node = await WireClient.connect(listener.address().port);
    ports.push(node.raw.localPort);
    node.send({ ...preinit("alpha"), urgent });
    while (door.heldCount < ports.length) await sleep(5);
  }
  door.reroute({ term: "1" });
  expect(served).toEqual([ports[2], ports[0], ports[1]]);
});
