import { createPublicKey, X509Certificate } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { generateKey } from "../../src/pki/certificates.js";
import { publicKeyDer } from "../../src/pki/contents.js";
import { ERRANDS } from "../../src/protocol/values.js";
import { desks } from "../qnetd/desk/support.js";
import { preinit } from "../support/wire-client.js";
import { rounds } from "./rounds.js";
import { messages, wireBytes } from "./traffic.js";

const { open } = desks();

test("nothing that is sent to the desk breaks it, reaches a cluster, or earns another's name", async () => {
  const desk = await open();
  const token = await desk.invite("lab");
  const own = await desk.enrol(token, 9);
  const { client: bystander } = await desk.vote("old", desk.oldCredentials);
  const before = await desk.qnetd.ask("list verbose");
  const key = publicKeyDer(createPublicKey(await generateKey()));
  const mostly = (usual, odd) =>
    fc.oneof({ weight: 12, arbitrary: fc.constant(usual) }, odd, fc.constant(undefined));
  const damagedKey = fc
    .tuple(fc.nat(key.length - 1), fc.nat(255))
    .map(([at, byte]) => key.map((old, index) => (index === at ? byte : old)));
  const fields = fc.record({
    // Without "finish", which would end the token for the rest of the round.
    errand: fc.constantFrom(...Object.keys(ERRANDS).filter((name) => name !== "finish"), "certify"),
    invitationId: fc.constant(token.id),
    secret: fc.constant(token.secret),
    publicKey: mostly(key, fc.oneof(damagedKey, fc.uint8Array())),
    validForMs: fc.constantFrom(undefined, 0, 1, 2 ** 32 - 1),
    renews: fc.boolean(),
  });
  const request = fc
    .tuple(messages("errand"), fields)
    .map(([message, rest]) => ({ ...message, ...rest }));
  const visit = fc.record({
    name: mostly("lab", fc.constantFrom("old", "LAB", "__proto__")),
    security: fc.constantFrom("none", "anonymous", "anonymous", "member", "member"),
    bytes: fc.array(wireBytes(request), { minLength: 1, maxLength: 2 }),
  });
  const subjects = new Set();
  const property = fc.asyncProperty(visit, async ({ name = "lab", security, bytes }) => {
    const client = await desk.qnetd.connect();
    client.send({ ...preinit(name), forDesk: true });
    await client.next();
    if (security !== "none")
      await client.startTls(security === "member" ? own.credentials : { ca: own.credentials.ca });
    client.send(...bytes);
    // A frame that is cut short is waited for.
    const cut = setTimeout(() => client.destroy(), 250);
    const reply = await client.next();
    clearTimeout(cut);
    client.destroy();
    expect([undefined, "errandReply"]).toContain(reply?.type);
    if (reply?.certificate) subjects.add(new X509Certificate(reply.certificate).subject);
  });
  await fc.assert(property, rounds(150));
  expect([...subjects]).toEqual(["CN=lab"]);
  expect(desk.qnetd.log()).not.toContain("Internal error");
  expect(await desk.qnetd.ask("list verbose")).toBe(before);
  expect(await bystander.exchange({ type: "echoRequest" })).toMatchObject([{ type: "echoReply" }]);
});
