import { expect, test } from "vitest";
import { CmapMirror, RELOAD_KEY } from "../../../src/qdevice/corosync/cmap-mirror.js";
import { Attachment } from "../../../src/qdevice/corosync/native-attachment.js";
import { CS } from "../../../src/qdevice/corosync/native-errors.js";

/** Each batch of cmap's notifications is read while one round trip is under way. */
function attached(batches: Record<string, string>[]) {
  const connection = { dispatch: () => true };
  const cmap = { connection, mirror: new CmapMirror(), notificationCount: 0 };
  const roundTrip = async () => {
    for (const [key, value] of Object.entries(batches.shift() ?? {})) {
      cmap.notificationCount++;
      cmap.mirror.apply(key, value);
    }
    return CS.OK;
  };
  const events = [];
  const attachment = new Attachment({} as never, {} as never, (event) => events.push(event));
  const votequorum = { connection, roundTrip, events: [] };
  Object.assign(attachment, { state: "attached", cmap, votequorum });
  return { attachment, events };
}

const FIRST_HALF = { [RELOAD_KEY]: "1", "quorum.device.model": "net" };

test("a probe is answered only after a reload that comes in pieces", async () => {
  const secondHalf = { "quorum.device.timeout": "30000", [RELOAD_KEY]: "0" };
  const { attachment, events } = attached([FIRST_HALF, secondHalf]);
  expect(await attachment.probe()).toBe(true);
  expect(events.map(({ cmap }) => cmap.get("quorum.device.timeout"))).toEqual(["30000"]);
});

test("a reload that corosync never ends does not hold a probe up", async () => {
  const { attachment, events } = attached([FIRST_HALF]);
  expect(await attachment.probe()).toBe(true);
  expect(events).toEqual([]);
});

test("the first poll in each ring wakes corosync's token, and no other does", async () => {
  const { attachment } = attached([]);
  const calls = [];
  const note = (name: string) => async () => (calls.push(name), CS.OK);
  Object.assign(attachment["votequorum"], { poll: note("poll"), wakeRing: note("wake") });
  for (const seq of [1n, 1n, 2n]) await attachment.poll(true, { nodeId: 1, seq });
  await attachment.probe();
  expect(calls).toEqual(["poll", "wake", "poll", "poll", "wake"]);
});
