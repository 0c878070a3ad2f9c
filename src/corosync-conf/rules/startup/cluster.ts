/**
 * What corosync 3.1 demands of a whole file. A running daemon never meets these mistakes.
 * Whatever depends on the host is taken to be in order: names resolve, files and users exist.
 */
import { readCrypto } from "../crypto.js";
import { hasDevice } from "../device.js";
import type { KeyReader } from "../key-reader.js";
import { checkIgnored } from "./ignored.js";
import { checkInterfaces } from "./interfaces.js";
import { type Layout, readLayout } from "./layout.js";
import { checkMembers } from "./members.js";
import { checkProxmox, type Platform } from "./proxmox.js";
import { checkTiming } from "./timing.js";
import { checkWords } from "./words.js";

/** Knet's 128 bytes include the terminator. A line is too short to reach its maximum. */
const KEY_BYTES_MIN = 127;

export function checkCluster(keys: KeyReader, platform: Platform): void {
  if (keys.cmap.get("totem.version") !== "2") {
    keys.refuse(
      "totem.version",
      'Corosync will not start without "version: 2" in the totem block.',
    );
  }
  const layout = readLayout(keys.cmap);
  checkWords(keys);
  checkQuorum(keys, layout);
  checkCrypto(keys, layout);
  checkMembers(keys, layout);
  checkInterfaces(keys, layout);
  checkProxmox(keys, checkTiming(keys, layout), platform);
  checkIgnored(keys, layout);
}

function checkQuorum(keys: KeyReader, { nodes }: Layout): void {
  if (keys.cmap.get("quorum.provider") !== "corosync_votequorum") {
    if (!hasDevice(keys.cmap)) return;
    return keys.error(
      "quorum.provider",
      'A device needs votequorum. Put "provider: corosync_votequorum" in the quorum block.',
    );
  }
  const isSet = (name: string): boolean => Number(keys.cmap.get(`quorum.${name}`)) > 0;
  const votes = nodes.reduce(
    (sum, { block }) => sum + Number(keys.cmap.get(`${block}.quorum_votes`) ?? 1),
    0,
  );
  const waits = isSet(keys.cmap.has("quorum.wait_for_all") ? "wait_for_all" : "two_node");
  if (!isSet("auto_tie_breaker") || votes % 2 !== 1 || waits) return;
  const key = "quorum.auto_tie_breaker";
  const need = 'With an odd number of votes, this needs "wait_for_all: 1"';
  if (isSet("last_man_standing")) keys.refuse(key, `${need}. Add that, or remove it.`, "start");
  else if (!hasDevice(keys.cmap)) keys.warn(key, `${need}, or corosync switches it off. Add that.`);
}

function checkCrypto(keys: KeyReader, { transport }: Layout): void {
  const { cipher, hash } = readCrypto(keys.cmap);
  if (hash === "none") {
    if (cipher === "none") return;
    return keys.refuse("totem.crypto_cipher", 'A cipher needs a hash. Set "crypto_hash: sha256".');
  }
  if (transport === "udp" || transport === "udpu") {
    keys.refuse(
      "totem.transport",
      "Only knet can encrypt or sign. Use knet, or remove secauth, crypto_cipher and crypto_hash.",
    );
  }
  const [file, key] = [keys.cmap.get("totem.keyfile"), keys.cmap.get("totem.key")];
  if (file === "") keys.refuseValue("totem.keyfile", "a file's path");
  if (file === undefined && key !== undefined && Buffer.byteLength(key) < KEY_BYTES_MIN) {
    keys.refuse(
      "totem.key",
      `The key must have ${KEY_BYTES_MIN} bytes or more. Remove it, and make a key file with corosync-keygen.`,
    );
  }
}
