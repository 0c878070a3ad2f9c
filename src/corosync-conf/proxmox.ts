/** Tells whether a file is for Proxmox VE, from the host that it is checked on. */
import { existsSync, readFileSync } from "node:fs";
import type { Platform } from "./rules/startup/proxmox.js";

export const PROXMOX_ROOT = "/etc/pve";
const HA_RESOURCES = `${PROXMOX_ROOT}/ha/resources.cfg`;

/** Only then is the watchdog armed. */
export function hasHaServices(): boolean {
  return existsSync(HA_RESOURCES) && /^\w+:/m.test(readFileSync(HA_RESOURCES, "utf8"));
}

/** The folder stays when Proxmox's file system is down, and then its services cannot be seen. */
export function platformOfHost(): Platform {
  if (!existsSync(PROXMOX_ROOT)) return "unknown";
  try {
    return hasHaServices() ? "proxmoxWithHa" : "proxmox";
  } catch {
    // Not every user may read them.
    return "proxmox";
  }
}
