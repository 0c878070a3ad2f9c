import { expect, test, vi } from "vitest";
import { CS } from "../../../src/qdevice/corosync/native-errors.js";
import { VotequorumClient } from "../../../src/qdevice/corosync/native-votequorum.js";

async function registered(unregister: () => number, dispatch: () => number) {
  const api = new Proxy(
    { unregister, dispatch },
    { get: (own, name) => own[name] ?? (() => CS.OK) },
  );
  const libraries = { koffi: { register: () => 0n, unregister() {} }, call: async (fn) => fn() };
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
