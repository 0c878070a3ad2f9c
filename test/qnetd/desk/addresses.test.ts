import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { inviteNode, renewCertificate } from "../../../src/join/arbitrator/membership.js";
import { encode } from "../../../src/protocol/codec.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import { freePort } from "../../support/free-port.js";
import { desks } from "./support.js";

const { open } = desks();
const host = "127.0.0.1";

async function serve(onSocket: (socket: Socket) => void) {
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    sockets.push(socket.on("error", () => undefined));
    onSocket(socket);
  });
  onTestFinished(() => (sockets.forEach((socket) => socket.destroy()), void server.close()));
  await once(server.listen(0, host), "listening");
  return { address: { host, port: (server.address() as AddressInfo).port }, sockets };
}

test("errands pass an address that is dead, and one that is silent", async () => {
  const desk = await open();
  const token = await desk.invite("lab", "--address", host);
  const silent = await serve((socket) => socket.resume());
  const addresses = [{ host, port: await freePort() }, silent.address, ...token.addresses];
  const { settings } = await desk.enrol({ ...token, addresses });
  const joined = { clusterName: "lab", addresses };
  expect(await renewCertificate(joined, settings)).toBeNull();
  expect((await inviteNode(joined, settings, 60_000)).addresses).toEqual(addresses);
  // Each of the three clients tries it once, and then keeps to the address that answered.
  expect(silent.sockets).toHaveLength(3);
});

test("a node is certified although its connections end at any point, as in a takeover", async () => {
  const desk = await open();
  const token = await desk.invite("lab");
  const pass = (socket: Socket, isCut: (chunks: number) => boolean = () => false) => {
    const onward = connect(desk.qnetd.port, host).on("error", () => undefined);
    let chunks = 0;
    socket.pipe(onward);
    onward.on("data", (chunk) => (isCut(++chunks) ? socket.destroy() : socket.write(chunk)));
    socket.on("close", () => onward.destroy());
    onward.on("end", () => socket.end());
  };
  const certified = () => desk.qnetd.log().split("certified node 1").length - 1;
  const troubles = [
    (socket: Socket) => socket.destroy(),
    (socket: Socket) => socket.resume().end(encode({ type: "serverError", error: ERRORS.noOwner })),
    (socket: Socket) => pass(socket, (chunks) => chunks === 2),
    // The errand is done, and its answer is lost.
    (socket: Socket) =>
      pass(socket, () => readFileSync(desk.registerFile, "utf8").includes("keyId")),
  ];
  const way = await serve((socket) => (troubles.shift() ?? pass)(socket));
  const { credentials } = await desk.enrol({ ...token, addresses: [way.address] });
  expect((await desk.vote("lab", credentials)).isIn).toBe(true);
  expect([troubles.length, certified()]).toEqual([0, 2]);
});
