import type { CmapSnapshot } from "./cmap.js";

/** What corosync encrypts and signs with. Each is "none" if it does not. */
export function readCrypto(cmap: CmapSnapshot): { cipher: string; hash: string } {
  const secauth = cmap.get("totem.secauth") === "on";
  return {
    cipher: cmap.get("totem.crypto_cipher") ?? (secauth ? "aes256" : "none"),
    hash: cmap.get("totem.crypto_hash") ?? (secauth ? "sha256" : "none"),
  };
}
