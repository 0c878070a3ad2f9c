import { generateKeyPairSync } from "node:crypto";
import { afterEach, expect, test, vi } from "vitest";
import { examineCertificate } from "../../src/doctor/certificate.js";
import { createAuthority, issueCertificate } from "../../src/pki/certificates.js";
import { CLUSTER_NICKNAME } from "../../src/pki/contents.js";
import { createStore, SHARED_MODES } from "../../src/pki/write-store.js";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import { scratchPaths } from "../pki/support.js";
import { findingsOf } from "./support.js";

const newPath = scratchPaths();
const keyPair = (modulusLength: number) => generateKeyPairSync("rsa", { modulusLength });
const KEYS = keyPair(2048);

afterEach(() => vi.useRealTimers());

/** Certificates last a century, so each is made that long before it should end. */
function endingIn<T>(days: number, make: () => T): T {
  const start = new Date(Date.now() + days * 86_400_000);
  start.setUTCFullYear(start.getUTCFullYear() - 100);
  vi.useFakeTimers({ toFake: ["Date"], now: start });
  const made = make();
  vi.useRealTimers();
  return made;
}

function examined({
  ownDays = 400,
  caDays = 400,
  tls = "on",
  keys = KEYS,
  commonName = "shop",
  clusterName = "shop",
  hasCertificate = true,
  demands = { tls: true, certificate: true },
}) {
  const ca = endingIn(caDays, () => createAuthority(KEYS.privateKey));
  const request = { commonName, publicKey: keys.publicKey };
  const certificate = endingIn(ownDays, () => issueCertificate(ca, request));
  const identity = { nickname: CLUSTER_NICKNAME, certificate, key: keys.privateKey };
  const identities = hasCertificate ? [identity] : [];
  const nssDbDir = newPath();
  createStore(nssDbDir, { ca: ca.certificate, identities, modes: SHARED_MODES }, { format: "pem" });
  const config = { tls, clusterName } as DeviceConfig;
  return findingsOf((report) =>
    examineCertificate(config, { ...QDEVICE_DEFAULTS, nssDbDir }, report, async () => demands),
  );
}

test.each([
  [{}, /^ok store .*\nok certificate For cluster "shop", valid until [\d-]+\.$/],
  [{ clusterName: "SHOP" }, /\nok certificate/],
  [{ commonName: "café", clusterName: "CAFÉ" }, /\nFAIL certificate It is for cluster "café"/],
  [{ hasCertificate: false }, /^FAIL store .*no certificate named "Cluster Cert"/],
  [
    { hasCertificate: false, demands: { tls: true, certificate: false } },
    /^warn store .*no harm .*-c off.*no certificate named.*$/,
  ],
  [
    { clusterName: "new", demands: { tls: false, certificate: false } },
    /\nwarn certificate .*no harm .*-s off.*It is for cluster "shop".*$/,
  ],
  [{ tls: "off" }, /^ok store Not needed, because tls is off\.$/],
  [{ ownDays: 10 }, /\nwarn certificate The certificate .* expires within .*Renew.*\nok cert/],
  [{ caDays: 10 }, /\nwarn certificate The CA certificate .* expires within .*\nok cert/],
  [{ caDays: -10 }, /\nwarn certificate The CA certificate .* has expired .*clock.*\nok cert/],
  [{ ownDays: -10 }, /\nwarn certificate The certificate .* has expired .*clock.*\nok cert/],
  [{ ownDays: 40_000 }, /\nwarn certificate .* not valid until .*clock is probably behind.*\nok/],
])("a store with %j", async (store, expected) => {
  expect(await examined(store)).toMatch(expected);
});

test("a certificate that TLS refuses is not first called good", async () => {
  expect(await examined({ keys: keyPair(512) })).toMatch(
    /^ok store .*\nFAIL certificate TLS cannot use it \(.*too small\)/,
  );
});
