import { expect, test, vi } from "vitest";
import { CS } from "../../../src/qdevice/corosync/native-errors.js";
import {
  INFO,
  INFO_FLAGS,
  VotequorumClient,
} from "../../../src/qdevice/corosync/native-votequorum.js";

async function registered(unregister: () => number, dispatch: () => number, getInfo?) {
  const api = new Proxy(
    { unregister, dispatch, getInfo },
    { get: (own, name) => own[name] ?? (() => CS.OK) },
  );
  const libraries = {
    koffi: { register: () => 0n, unregister() {} },
    call: async (fn, ...args) => fn(...args),
  };
  const client = new VotequorumClient(libraries as never, api as never, "Qdevice", 0);
  await client.open();
  await client.register(false);
  return client;
}

test("closing ends only once an overloaded corosync has taken the withdrawal", async () => {
  const answers = [CS.ERR_TRY_AGAIN, CS.ERR_TRY_AGAIN, CS.OK];
  const client = await registered(
    () => answers.shift()!,
    () => CS.OK,
  );
  await client.close();
  expect(answers).toEqual([]);
});

test("closing does not wait for a corosync that died while overloaded", async () => {
  const unregister = vi.fn(() => CS.ERR_TRY_AGAIN);
  const client = await registered(unregister, () => CS.ERR_LIBRARY);
  await client.close();
  expect(unregister).toHaveBeenCalledOnce();
});

test.each([
  { ring: "has counted again", flags: 0, totalVotes: 2, withdrawn: true },
  { ring: "needs no vote", flags: INFO_FLAGS.quorate, totalVotes: 3, withdrawn: true },
  {
    ring: "is broken, and stays quorate",
    flags: INFO_FLAGS.quorate,
    totalVotes: 2,
    withdrawn: false,
  },
])("closing tells whether the vote is withdrawn, on a ring that $ring", async (ring) => {
  const getInfo = (_handle, _node, info) => {
    Object.assign(info, {
      [INFO.flags]: ring.flags,
      [INFO.totalVotes]: ring.totalVotes,
      [INFO.quorum]: 3,
    });
    return CS.OK;
  };
  const client = await registered(
    () => CS.OK,
    () => CS.OK,
    getInfo,
  );
  expect(await client.close()).toBe(ring.withdrawn);
});
