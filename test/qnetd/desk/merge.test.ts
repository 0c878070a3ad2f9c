import fc from "fast-check";
import { expect, test } from "vitest";
import {
  CERTIFICATES_MAX,
  ended,
  INVITATIONS_KEPT_MAX,
  renewed,
  revoked,
  withCertificate,
  withInvitation,
} from "../../../src/qnetd/core/register/changes.js";
import { merged } from "../../../src/qnetd/core/register/merge.js";
import { type ClusterRecord, Register } from "../../../src/qnetd/core/register/register.js";
import {
  formatRecord,
  keyOfCluster,
  parseRecord,
} from "../../../src/qnetd/core/register/shared-format.js";

const RUNS = { seed: 13, numRuns: 400 };
const BLANK = Register.EMPTY.recordOf("lab");
const COPIES = 3;

const invited = (record: ClusterRecord, id: string) =>
  withInvitation(
    new Register([record]),
    "lab",
    { id, secretHash: "ab".repeat(32), expiresAtMs: 1e12, madeBy: "arbitrator", state: "open" },
    0,
  ).recordOf("lab");
const certified = (record: ClusterRecord, keyId: string, invitationId = "any") =>
  withCertificate(record, { keyId, nodeId: 1, invitationId, endsAtMs: 1, revoked: false });
const admits = (record: ClusterRecord, keyId: string) => !new Register([record]).bars("lab", keyId);
const sorted = (record: ClusterRecord) => ({
  ...record,
  invitations: record.invitations.toSorted((a, b) => a.id.localeCompare(b.id)),
  certificates: record.certificates.toSorted((a, b) => a.keyId.localeCompare(b.keyId)),
});

/** Each step reads a clock that jumps about. */
const STEPS = fc.array(
  fc.record({
    kind: fc.constantFrom(
      "invite",
      "invite",
      "join",
      "join",
      "use",
      "withdraw",
      "renew",
      "revoke",
      "hear",
    ),
    copy: fc.nat(COPIES - 1),
    other: fc.nat(COPIES - 1),
    clockMs: fc.nat(1000),
  }),
  { maxLength: 40, size: "max" },
);
type Step = typeof STEPS extends fc.Arbitrary<(infer One)[]> ? One : never;

function after(record: ClusterRecord, { kind, clockMs }: Step, id: string): ClusterRecord {
  const open = record.invitations.find(({ state }) => state === "open");
  const last = record.certificates.at(-1);
  if (kind === "invite") return invited(record, id);
  if (kind === "revoke") return revoked(record, clockMs);
  if (kind === "renew" && last) return renewed(record, last.keyId, last.endsAtMs + clockMs);
  if (kind === "join" && open) return certified(record, id, open.id);
  if (kind === "use" && open) return ended(record, open.id, "used");
  if (kind === "withdraw" && open) return ended(record, open.id, "withdrawn");
  return record;
}

/** Copies that are changed apart, and now and then hear of each other. */
function diverged(steps: readonly Step[]): ClusterRecord[] {
  const copies = Array.from({ length: COPIES }, () => BLANK);
  steps.forEach((step, index) => {
    const record = copies[step.copy]!;
    copies[step.copy] =
      step.kind === "hear" ? merged(record, copies[step.other]!) : after(record, step, `${index}`);
  });
  return copies;
}

test("an old copy changes nothing, and catches up, whatever the clocks said", () => {
  const property = fc.property(STEPS, (steps) => {
    const history = [BLANK];
    steps.forEach((step, index) => history.push(after(history.at(-1)!, step, `${index}`)));
    const newest = history.at(-1)!;
    for (const old of history) {
      expect(merged(newest, old)).toBe(newest);
      expect(sorted(merged(old, newest))).toEqual(sorted(newest));
    }
  });
  fc.assert(property, { ...RUNS, numRuns: 200 });
});

test("copies come to agree in any order, and then stay as they are", () => {
  const property = fc.property(STEPS, (steps) => {
    const [a, b, c] = diverged(steps) as [ClusterRecord, ClusterRecord, ClusterRecord];
    const all = merged(merged(a, b), c);
    for (const other of [merged(a, merged(b, c)), merged(merged(c, a), b), merged(merged(b, c), a)])
      expect(sorted(other)).toEqual(sorted(all));
    for (const copy of [a, b, c]) expect(merged(all, copy)).toBe(all);
  });
  fc.assert(property, RUNS);
});

test("no revocation, ended invitation or certificate is lost", () => {
  const property = fc.property(STEPS, (steps) => {
    const copies = diverged(steps);
    const all = copies.reduce(merged);
    for (const copy of copies) {
      if (copy.revokedAtMs !== null) expect(admits(all, "signed by hand")).toBe(false);
      for (const { id, state } of copy.invitations) {
        const kept = all.invitations.find((it) => it.id === id)!;
        expect(kept.state === "open" && state !== "open").toBe(false);
      }
      for (const { keyId, endsAtMs, revoked: wasRevoked } of copy.certificates) {
        const kept = all.certificates.find((it) => it.keyId === keyId)!;
        expect(kept.endsAtMs).toBeGreaterThanOrEqual(endsAtMs);
        const knewEveryRevocation = copy.revokedAtMs === all.revokedAtMs;
        if (wasRevoked || !knewEveryRevocation) expect(admits(all, keyId)).toBe(false);
      }
    }
  });
  fc.assert(property, RUNS);
});

test("a revocation by a member that ran alone also ends the certificates that it never saw", () => {
  const back = certified(revoked(BLANK, 5000), "first");
  const inGroup = invited(certified(back, "second"), "open");
  const alone = certified(revoked(back, 7), "third");
  const all = merged(inGroup, alone);
  expect(["first", "second", "third"].map((key) => admits(all, key))).toEqual([false, false, true]);
  expect(all.invitations).toMatchObject([{ state: "withdrawn" }]);
});

test("what a full record has forgotten does not come back to life", () => {
  const old = certified(invited(BLANK, "forgotten"), "forgotten");
  let full = revoked(old, 1);
  const oldInvitation = invited(full, "spent");
  full = ended(oldInvitation, "spent", "used");
  for (let n = 0; n < INVITATIONS_KEPT_MAX; n++)
    full = ended(invited(full, `${n}`), `${n}`, "used");
  for (let n = 0; n < CERTIFICATES_MAX; n++) full = certified(full, `${n}`);
  expect(JSON.stringify(full)).not.toMatch(/forgotten|spent/);
  for (const copy of [old, oldInvitation]) {
    expect(merged(full, copy)).toBe(full);
    const { invitations, certificates } = merged(copy, full);
    expect(invitations.map(({ state }) => state === "open")).toEqual(
      Array(INVITATIONS_KEPT_MAX).fill(false),
    );
    expect(certificates).toEqual(full.certificates);
  }
});

test("each name has a plain key of its own, and a record under another's key is refused", () => {
  const names = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.constantFrom("\ud800", "%0025", "%", "/"),
  );
  const property = fc.property(names, names, (name, other) => {
    const [key, record] = [keyOfCluster(name), { ...BLANK, name }];
    const isSame = new Register([record]).recordOf(other) === record;
    expect(key).toMatch(/^register\/clusters\/[\w.%-]*$/);
    expect(parseRecord(keyOfCluster(other), formatRecord(record))).toEqual(
      isSame ? record : undefined,
    );
    expect(parseRecord(key, formatRecord(record))).toEqual(record);
  });
  fc.assert(property, RUNS);
  expect(keyOfCluster("Lab")).toBe(keyOfCluster("lAB"));
});
