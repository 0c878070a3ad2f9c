import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { desks } from "../desk/support.js";
import { rawFrame } from "../../support/wire-client.js";
import { describeWith } from "../../support/needs.js";

const { open } = desks();
/** An echo with an unknown option of 16,000 bytes, which comes back whole. */
const BULKY_ECHO = rawFrame(8, `03e7 3e80 ${"00".repeat(16_000)}`);

describeWith({ packages: ["iproute2"] })("a node that stops reading its TLS connection", () => {
  test("is dropped or answered, and never left connected and mute", async () => {
    const desk = await open();
    const { client } = await desk.vote("old", desk.oldCredentials, 1);
    const ports = `sport = :${desk.qnetd.port} dport = :${client.raw.localPort}`;
    const unsentBytes = () => `${execFileSync("ss", ["-tnH", ports])}`.split(/\s+/)[2];
    client.raw.pause();
    // Until the kernel takes no more, which is well before the arbitrator's own limit.
    for (let last, unchanged = 0; unchanged < 2;) {
      client.send(...Array(6).fill(BULKY_ECHO));
      await sleep(110);
      const now = unsentBytes();
      unchanged = now === last && now !== "0" ? unchanged + 1 : 0;
      last = now;
    }
    client.raw.resume();
    client.send({ type: "echoRequest", seq: 9 });
    let frame;
    do frame = await client.next();
    while (frame !== undefined && frame.seq !== 9);
    expect(frame?.seq === 9 || desk.qnetd.log().includes("does not read its replies")).toBe(true);
  });
});
