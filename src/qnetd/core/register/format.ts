/** The register as it is stored: JSON, with one line for each cluster. */
import { foldName } from "../../../protocol/values.js";
import { isShaped, listOf, oneOf, type Shape } from "../../../pure/shape.js";
import { type ClusterRecord, Register } from "./register.js";

export const REGISTER_VERSION = 1;

/** The latest time that JavaScript can show. */
export const TIME_MS_MAX = 8.64e15;
const isTime = (value: unknown): boolean =>
  typeof value === "number" && Math.abs(value) <= TIME_MS_MAX;

export const RECORD: Shape = {
  name: "string",
  revokedAtMs: (value) => value === null || isTime(value),
  invitations: listOf({
    id: "string",
    secretHash: (value) => typeof value === "string" && /^[0-9a-f]{64}$/.test(value),
    expiresAtMs: isTime,
    madeBy: oneOf("arbitrator", "node"),
    state: oneOf("open", "used", "withdrawn"),
  }),
  certificates: listOf({
    keyId: "string",
    nodeId: "number",
    invitationId: "string",
    endsAtMs: isTime,
    revoked: "boolean",
  }),
};

/** In pieces, so that a large one never keeps a vote waiting. */
export function* formatRegister(register: Register): Generator<string> {
  yield `{"version":${REGISTER_VERSION},"clusters":[`;
  for (const [index, record] of register.records.entries()) {
    yield `${index === 0 ? "" : ","}\n${JSON.stringify(record)}`;
  }
  yield "\n]}\n";
}

/** Throws what is wrong, to follow a colon. */
export function parseRegister(text: string): Register {
  if (text.includes("\0")) throw new Error("it has NUL bytes, so it is damaged or saved as UTF-16");
  let file: { version?: unknown; clusters?: unknown } | null;
  try {
    file = JSON.parse(text.replace(/^\uFEFF/, "")) as typeof file;
  } catch {
    throw new Error("it is cut short, or is not JSON");
  }
  if (typeof file?.version === "number" && file.version > REGISTER_VERSION) {
    throw new Error(`it has format version ${file.version}, from a later castvote than this`);
  }
  if (file?.version !== REGISTER_VERSION || !Array.isArray(file.clusters)) {
    throw new Error("it lacks its version or its list of clusters");
  }
  const bad = file.clusters.findIndex((record) => !isShaped(record, RECORD));
  if (bad >= 0) throw new Error(`its entry number ${bad + 1} is malformed`);
  const records = file.clusters as ClusterRecord[];
  if (new Set(records.map(({ name }) => foldName(name))).size < records.length) {
    throw new Error("it lists one cluster twice");
  }
  return new Register(records);
}
