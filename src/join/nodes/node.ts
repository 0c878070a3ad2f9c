import type { Standing } from "../arbitrator/enrolment.js";
import type { Peer, Survey } from "../core/survey.js";

/** One node, however it is reached. Every step can be repeated, and errors name no node. */
export interface ClusterNode {
  readonly peer: Peer;
  /** Its file cannot be read, so the survey shows this node's in its place. */
  readonly takesFileUnseen?: boolean;
  survey(): Promise<Survey>;
  /** Has its corosync judge a file, without loading it. */
  testConf(conf: Buffer): Promise<void>;
  /** Fails if the file is no longer `before`. That is kept, under `suffix`. */
  installConf(before: Buffer, after: Buffer, suffix: string): Promise<void>;

  /** `connected` is what the arbitrator has told another node, for one that cannot ask. */
  examine(token: string, connected: readonly number[]): Promise<Standing>;
  certify(token: string, connected: readonly number[]): Promise<Standing>;
  installCertificate(token: string, suffix: string): Promise<void>;
  retireStore(suffix: string): Promise<void>;

  /** Makes the daemon start after a reboot, or not. */
  setEnabled(enabled: boolean): Promise<void>;
  stopDaemon(): Promise<void>;
  startDaemon(): Promise<void>;
}
