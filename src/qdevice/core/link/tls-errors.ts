/** The faults of TLS, with the certificates that show them. */
import { sameNameIgnoringCase } from "../../../protocol/values.js";
import { errorCode } from "../../../pure/errors.js";
import { command } from "../../../pure/words.js";
import { linkFault, type LinkFault } from "./fault.js";

export interface CertificateFacts {
  readonly subject: string;
  readonly issuer: string;
  readonly commonName: string;
  readonly validFrom: string;
  readonly validTo: string;
  readonly startMs: number;
  readonly endMs: number;
  readonly fingerprint256: string;
}

/** What the node knows of one handshake. */
export interface Handshake {
  /** As the node gave it in its preinit. */
  readonly clusterName: string | undefined;
  /** The arbitrator is known to be stock's, which has no `castvote invite`. */
  readonly isStock: boolean;
  /** The arbitrator's certificate, and then its issuer's if it sent that. */
  readonly shown: readonly CertificateFacts[];
  /** The CAs in this node's store. */
  readonly trusted: readonly CertificateFacts[];
  readonly own: CertificateFacts | undefined;
  /** This host's clock. */
  readonly wallMs: number;
  readonly wallTime: string;
}

const AUTHORITIES_NAMED_MAX = 3;
const NAME_LENGTH_MAX = 100;
/** A stock arbitrator says so before it hangs up. */
const CERTIFICATE_ALERT = /alert (bad certificate|certificate|unknown ca|access denied)/;

function quoted(distinguishedName: string | undefined): string {
  return JSON.stringify(String(distinguishedName).replace(/^CN=/, "").slice(0, NAME_LENGTH_MAX));
}

function described({ subject, validFrom, validTo, fingerprint256 }: CertificateFacts): string {
  return `${quoted(subject)}, valid from ${validFrom} to ${validTo}, SHA-256 ${fingerprint256}`;
}

function shownEvidence({ shown: [leaf] }: Handshake): string[] {
  return leaf ? [`its certificate is ${described(leaf)}, issued by ${quoted(leaf.issuer)}`] : [];
}

/** How this cluster gets certificates from the arbitrator, to follow a comma. */
export function howToCertify({
  clusterName = "NAME",
  isStock,
}: Pick<Handshake, "clusterName" | "isStock">): string {
  return isStock
    ? "issue this cluster's certificates again, with `corosync-qdevice-net-certutil -Q`, pcs or pvecm."
    : `run ${command("castvote", "invite", clusterName, "--existing")} on the arbitrator, and the command that it prints on one node.`;
}

function foreignCa(handshake: Handshake): LinkFault {
  const { shown, trusted } = handshake;
  const [, issuer] = shown;
  return linkFault(
    "linkForeignCa",
    "its certificate is not from this node's CA. It was set up anew, or is another arbitrator.",
    "Check quorum.device.net.host. If the arbitrator was reinstalled, put its old store back. " +
      `If that is lost, ${howToCertify(handshake)}`,
    ...(issuer ? [`its CA is ${described(issuer)}`] : shownEvidence(handshake)),
    ...trusted.slice(0, AUTHORITIES_NAMED_MAX).map((ca) => `this node's CA is ${described(ca)}`),
  );
}

/** `error`: why the arbitrator's chain was refused. Its dates are never why. */
export function faultOfChain(error: Error, handshake: Handshake): LinkFault {
  const code = errorCode(error) ?? "";
  if (/SELF_SIGNED|UNABLE_TO_(GET|VERIFY)|CERT_SIGNATURE|INVALID_CA/.test(code)) {
    return foreignCa(handshake);
  }
  const bad = (what: string, remedy: string): LinkFault =>
    linkFault("linkBadCertificate", what, remedy, ...shownEvidence(handshake));
  if (code === "INVALID_PURPOSE") {
    const remedy = "Issue it one with the key usage serverAuth.";
    return bad("its certificate is not meant for a TLS server.", remedy);
  }
  // Node has no code for this.
  const remedy = error.message.includes("too weak")
    ? "It and its CA need keys of at least 2048 bits and SHA-256 signatures: make a new store on the arbitrator."
    : "Issue the arbitrator a new one.";
  return bad(`its certificate is refused (${error.message}).`, remedy);
}

export function wrongName(found: string, expected: string, handshake: Handshake): LinkFault {
  return linkFault(
    "linkWrongName",
    `its certificate is for ${quoted(found)}, not ${quoted(expected)}, so it is not the arbitrator.`,
    "Check quorum.device.net.host. If the arbitrator's certificate is meant to have that name, " +
      "give it to qdevice as -S net_nss_qnetd_cn.",
    ...shownEvidence(handshake),
  );
}

/**
 * The arbitrator asked for this node's certificate, and then ended the connection. It gives no
 * reason, so the certificate is searched for one.
 */
export function certificateRefused(handshake: Handshake, sign: string): LinkFault {
  const { own, clusterName, wallMs } = handshake;
  const certify = howToCertify(handshake);
  if (own === undefined) {
    const what = "it asks for this cluster's certificate, and this node's store has none.";
    return linkFault("linkNoCertificate", what, `To get one, ${certify}`, sign);
  }
  const evidence = [
    sign,
    `this node's certificate is ${described(own)}, issued by ${quoted(own.issuer)}`,
    `this node's clock says ${handshake.wallTime}`,
  ];
  const certified = own.commonName;
  if (clusterName !== undefined && !sameNameIgnoringCase(certified, clusterName)) {
    return linkFault(
      "linkRenamed",
      `it refused this node's certificate, which is for cluster ${quoted(certified)}, while cluster_name is ${quoted(clusterName)}.`,
      `Change totem.cluster_name back. To keep the new name, ${certify}`,
      ...evidence,
    );
  }
  const hasExpired = wallMs > own.endMs;
  if (hasExpired || wallMs < own.startMs) {
    return linkFault(
      "linkCertificateDates",
      `it refused this node's certificate, which ${hasExpired ? `expired on ${own.validTo}` : `is not valid until ${own.validFrom}`}.`,
      `Check the clocks of both hosts. If they are right, ${certify}`,
      ...evidence,
    );
  }
  return linkFault(
    "linkCertificateRefused",
    "it refused this node's certificate, to judge by how it hung up. Its clock may be outside " +
      "the certificate's dates, or another CA signed that.",
    `Its log says which. Set its clock, or if that is right, ${certify}`,
    ...evidence,
  );
}

/** `reason` is OpenSSL's. */
export function faultOfTls(reason: string, handshake: Handshake): LinkFault {
  if (CERTIFICATE_ALERT.test(reason)) return certificateRefused(handshake, `it sent ${reason}`);
  return linkFault("linkTlsFailed", `TLS failed (${reason}).`, "The arbitrator's log may say why.");
}
