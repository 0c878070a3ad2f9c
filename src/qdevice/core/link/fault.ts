/** Why there is no link to the arbitrator, as a finding with a code for each cause. */
import { finding, type Finding } from "../../../pure/finding.js";

/** Least telling first, which is mostly the order in which an attempt meets them. */
export const LINK_CODES = [
  "linkMoving",
  "linkClosed",
  "linkSilent",
  "linkFailed",
  "linkDnsSilent",
  "linkNoSuchName",
  "linkDropped",
  "linkNoRoute",
  "linkHostDown",
  "linkBlockedHere",
  "linkRejected",
  "linkRefused",
  "linkFrozen",
  "linkMemberSilent",
  "linkHungUp",
  "linkNoOwner",
  "linkWrongService",
  "linkSecondArbitrator",
  "linkMisbehaves",
  "linkTlsMode",
  "linkTlsStalled",
  "linkTlsFailed",
  "linkForeignCa",
  "linkBadCertificate",
  "linkWrongName",
  "linkCertificateRefused",
  "linkNoCertificate",
  "linkCertificateDates",
  "linkRenamed",
  "linkIncompatible",
  "linkDenied",
  "linkRevoked",
  "linkHeartbeat",
  "linkDuplicateId",
  "linkAlgorithmDiffers",
  "linkTieBreakerDiffers",
  "linkNotListed",
] as const;
export type LinkCode = (typeof LINK_CODES)[number];

export interface LinkFault extends Finding {
  readonly code: LinkCode;
  /** The problem alone, to follow the arbitrator's address and a colon. */
  readonly what: string;
}

export function linkFault(
  code: LinkCode,
  what: string,
  remedy: string,
  ...evidence: string[]
): LinkFault {
  const problem = `This node is not connected to the arbitrator: ${what}`;
  return { ...finding("critical", code, problem, remedy, ...evidence), code, what };
}

/** What happened and what to do, to follow a colon. */
export function causeOf({ what, remedy }: LinkFault): string {
  return `${what} ${remedy}`;
}

/** As a snapshot gives it. `address` is the arbitrator's, as it is configured. */
export function findingOf(fault: LinkFault, address: string): Finding {
  const problem = `This node is not connected to the arbitrator ${address}: ${fault.what}`;
  return finding(fault.severity, fault.code, problem, fault.remedy, ...fault.evidence);
}

/** Names the endpoint that showed the fault, unless it names one already. */
export function seenAt(endpoint: string | undefined, fault: LinkFault): LinkFault {
  if (endpoint === undefined || fault.evidence[0]?.startsWith("tried ")) return fault;
  return { ...fault, evidence: [`tried ${endpoint}`, ...fault.evidence] };
}

export function tellsMore(fault: LinkFault, other: LinkFault): boolean {
  return LINK_CODES.indexOf(fault.code) > LINK_CODES.indexOf(other.code);
}

/** Of equals, the first. */
export function mostTelling(faults: readonly (LinkFault | undefined)[]): LinkFault | undefined {
  return faults.reduce((best, it) => (it && (!best || tellsMore(it, best)) ? it : best), undefined);
}
