import { expect, test } from "vitest";
import { Arbitrator } from "../../../src/qnetd/core/arbitrator.js";
import { UNVERIFIED_HOLDS_MAX } from "../../../src/qnetd/core/clusters/unverified-holds.js";
import { policyOf, QNETD_DEFAULTS } from "../../../src/qnetd/settings.js";
import { init, preinit } from "../../support/wire-client.js";

test("nodes without certificates leave only so many holds, and none is forgotten early", () => {
  const arbitrator = new Arbitrator(policyOf(QNETD_DEFAULTS), 0, 1n);
  let id = 0;
  const visit = (name, verified = false) => {
    arbitrator.step({ kind: "opened", id: ++id, address: "host:1" }, 0);
    const send = (frame) => arbitrator.step({ kind: "frame", id, frame }, 0);
    send(preinit(name));
    if (verified) arbitrator.step({ kind: "secured", id, commonName: name }, 0);
    const admitted = send(init()).some(({ kind }) => kind === "admit");
    arbitrator.step({ kind: "closed", id, closeNotify: false }, 0);
    return admitted;
  };
  for (let n = 0; n < UNVERIFIED_HOLDS_MAX + 10; n++) visit(`c${n}`);
  expect(arbitrator.clusters.size).toBe(UNVERIFIED_HOLDS_MAX);
  expect([visit("new"), visit("c0"), visit("certified", true)]).toEqual([false, true, true]);
  arbitrator.step({ kind: "wake", cluster: "c1" }, 1e6);
  expect(visit("new")).toBe(true);
});
