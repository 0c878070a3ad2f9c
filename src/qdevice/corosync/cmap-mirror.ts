import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { CS } from "./native-errors.js";

export const RELOAD_KEY = "config.totemconfig_reload_in_progress";
export const RELOAD_STATUS_KEY = "config.reload_status";

/** A copy of cmap, kept current from its notifications, that never shows half a reload. */
export class CmapMirror {
  private readonly values = new Map<string, string>();
  private changed = false;
  private reloadRefused = false;
  private settled: CmapSnapshot[] = [];
  /** Corosync leaves this set after a reload it could not parse, and ignores changes meanwhile. */
  reloading = false;

  /** An undefined value deletes the key. */
  apply(key: string, value: string | undefined): void {
    if (key === RELOAD_STATUS_KEY) {
      this.reloadRefused = value !== undefined && Number(value) !== CS.OK;
      return;
    }
    if (key === RELOAD_KEY) {
      this.settle();
      const wasReloading = this.reloading;
      this.reloading = value !== undefined && value !== "0";
      // A refused reload has deleted keys already, but votequorum goes on with their old values.
      if (wasReloading) this.changed = !this.reloadRefused;
      this.settle();
      return;
    }
    if (value === undefined) this.values.delete(key);
    else this.values.set(key, value);
    this.changed = true;
  }

  /** The keys as they stand, from which `takeChanges` counts. */
  takeBaseline(): CmapSnapshot {
    this.settled = [];
    this.changed = false;
    return new Map(this.values);
  }

  /** One snapshot for each finished reload or batch of direct changes since the last call. */
  takeChanges(): CmapSnapshot[] {
    this.settle();
    return this.settled.splice(0);
  }

  private settle(): void {
    if (!this.changed || this.reloading) return;
    this.changed = false;
    this.settled.push(new Map(this.values));
  }
}
