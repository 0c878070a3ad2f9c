/** Keeps eight errands under way until it is told to stop, and then says how many were answered as meant. */
import { createPublicKey, randomBytes } from "node:crypto";
import { once } from "node:events";
import { DeskClient, Refused } from "../../src/join/arbitrator/desk-client.js";
import { parseToken } from "../../src/join/arbitrator/token.js";
import { generateKey } from "../../src/pki/certificates.js";
import { publicKeyDer } from "../../src/pki/contents.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";

const AT_ONCE = 8;

const [order] = (await once(process, "message")) as [{ token: string; phase: string }];
const token = parseToken(order.token);
const isGuessing = order.phase === "guessing";
const publicKey = publicKeyDer(createPublicKey(await generateKey()));
const desk = new DeskClient(token, QDEVICE_DEFAULTS);
let count = 0;

process.once("message", () => process.send?.(count, () => process.exit()));
process.send?.("ready");
for (let nodeId = 1; nodeId <= AT_ONCE; nodeId++) {
  void (async () => {
    for (;;) {
      const secret = isGuessing ? randomBytes(token.secret.length) : token.secret;
      await desk.ask({ errand: "certify", invitationId: token.id, secret, nodeId, publicKey }).then(
        () => count++,
        (error: unknown) => (count += Number(isGuessing && error instanceof Refused)),
      );
    }
  })();
}
