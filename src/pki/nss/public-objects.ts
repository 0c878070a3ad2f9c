// The rows of cert9.db. A column is named after its PKCS #11 attribute's number.

import type { NamedCertificate, Peer } from "../contents.js";
import { numberIn, type Row } from "./table.js";

export type StoredCertificate = Omit<NamedCertificate, "certificate"> & { base64: string };

const [CLASS, LABEL, VALUE, ISSUER, SERIAL_NUMBER] = ["a0", "a3", "a11", "a81", "a82"];
const [CERTIFICATE, REVOCATION_LIST] = [0x1, 0xce534351];
const PEERS: readonly Peer[] = ["server", "client"];

/** Trust is a row of its own: of PKCS #11 3.2's class in newer NSS, and of NSS's own before. */
const TRUST_CLASSES = [
  { id: 0xb, server: "a62c", client: "a62d", anchor: 0x2, distrusted: 0x3 },
  {
    id: 0xce534353,
    server: "ace536358",
    client: "ace536359",
    anchor: 0xce534352,
    distrusted: 0xce53435a,
  },
] as const;

function ofClass(rows: readonly Row[], id: number): Row[] {
  return rows.filter((row) => numberIn(row, CLASS) === id);
}

function trustIn(
  rows: readonly Row[],
  certificate: Row,
): Pick<NamedCertificate, "certifies" | "distrustedFor"> {
  const isAboutIt = (row: Row): boolean =>
    [ISSUER, SERIAL_NUMBER].every((column) => row(column).equals(certificate(column)));
  for (const kind of TRUST_CLASSES) {
    const trust = ofClass(rows, kind.id).find(isAboutIt);
    if (trust === undefined) continue;
    const peersAt = (level: number): Peer[] =>
      PEERS.filter((peer) => numberIn(trust, kind[peer]) === level);
    return { certifies: peersAt(kind.anchor), distrustedFor: peersAt(kind.distrusted) };
  }
  return {};
}

export function certificatesIn(rows: readonly Row[]): StoredCertificate[] {
  return ofClass(rows, CERTIFICATE).map((row) => ({
    nickname: row(LABEL).toString().replace(/\0$/, ""),
    base64: row(VALUE).toString("base64"),
    ...trustIn(rows, row),
  }));
}

export function hasRevocationListIn(rows: readonly Row[]): boolean {
  return ofClass(rows, REVOCATION_LIST).length > 0;
}
