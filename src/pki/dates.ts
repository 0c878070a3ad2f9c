/** The dates of certificates, on hosts whose clocks may be wrong. */
import type { X509Certificate } from "node:crypto";

export const VALIDITY_YEARS = 100;
/** For a certificate that came by joining, on a node that can renew it. */
export const RENEWING_VALIDITY_YEARS = 10;
/** The comment by which such a certificate is known. */
export const RENEWING_MARK = "Issued by castvote join. It renews itself.";
/** So that a peer whose clock is behind, or set in the wrong time zone, takes a new certificate. */
export const BACKDATED_MS = 2 * 86_400_000;
/** How long before its start NSS, and so the arbitrator, takes a certificate. */
export const EARLY_MS_MAX = 86_400_000;

export function isWithinDates(
  { validFrom, validTo }: X509Certificate,
  nowMs: number,
  earlyMs = 0,
): boolean {
  return Date.parse(validFrom) - earlyMs <= nowMs && nowMs <= Date.parse(validTo);
}

/** Its start, or for one that castvote backdated, the later time that its end gives away. */
export function issuedMs({ validFrom, validTo }: X509Certificate): number {
  const [startMs, end] = [Date.parse(validFrom), new Date(validTo)];
  const byEndMs = end.setUTCFullYear(end.getUTCFullYear() - VALIDITY_YEARS);
  return Math.min(Math.max(startMs, byEndMs), startMs + BACKDATED_MS);
}

/** Completes "The certificate ...", for one that is outside its dates. */
export function datesInWords({ validFrom, validTo }: X509Certificate, nowMs: number): string {
  const fault =
    Date.parse(validFrom) > nowMs ? `is not valid until ${validFrom}` : `expired on ${validTo}`;
  return `${fault}, and this host's clock says ${new Date(nowMs).toISOString()}`;
}

/** At half of its life, which leaves years for an arbitrator that is away. Infinity for never. */
export function renewalMs(certificate: X509Certificate): number {
  const halfwayMs = (Date.parse(certificate.validFrom) + Date.parse(certificate.validTo)) / 2;
  return certificate.raw.includes(RENEWING_MARK) ? halfwayMs : Infinity;
}

export function isDueForRenewal(certificate: X509Certificate, nowMs: number): boolean {
  return nowMs >= renewalMs(certificate);
}
