import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { nodesInWords, secondsInWords } from "../pure/words.js";
import type { MemoryNode } from "../qdevice/corosync/memory-node.js";
import type { QnetdSettings } from "../qnetd/settings.js";
import { fileTroubleText } from "../runtime/file-error.js";
import { hasOutcome } from "./outcome.js";
import type { Scene } from "./scenes.js";
import { Stage, type StageOptions } from "./stage.js";
import { Story } from "./story.js";

/** Several times what the slowest scene needs, for a busy machine. */
const SCENE_MS_MAX = 30_000;
const CHECK_INTERVAL_MS = 50;
const READING_PAUSE_MS = 2000;

interface Scenery {
  readonly corosyncs: readonly MemoryNode[];
  close(): Promise<void>;
}

/** One of the demos, apart from its scenes. */
export interface Play<S extends Scenery> {
  readonly opening: string;
  /** Leaves nothing running if it fails. */
  readonly open: (options: StageOptions) => Promise<S>;
  readonly closing: (stage: S) => string;
}

export interface DemoOptions<S = Stage> {
  readonly scenes: readonly Scene<S>[];
  readonly handover: QnetdSettings["handover"];
  readonly print: (line: string) => void;
  readonly interrupted: AbortSignal;
  readonly sceneMsMax?: number;
}

function makeScratchDir(): string {
  try {
    return mkdtempSync(join(tmpdir(), "castvote-demo-"));
  } catch (cause) {
    throw new Error(
      `Can't make a scratch folder in ${tmpdir()}: ${fileTroubleText(cause, tmpdir(), "write")} ` +
        "Or set TMPDIR to another folder.",
      { cause },
    );
  }
}

async function awaitOutcome(
  stage: Scenery,
  { winners }: Pick<Scene, "winners">,
  waitMsMax: number,
  signal: AbortSignal,
): Promise<void> {
  const deadlineMs = performance.now() + waitMsMax;
  while (!hasOutcome(stage.corosyncs, winners)) {
    if (performance.now() > deadlineMs) {
      throw new Error(
        `After ${secondsInWords(waitMsMax)}, quorum and the vote were not with ` +
          `${nodesInWords(winners)} alone.`,
      );
    }
    await sleep(CHECK_INTERVAL_MS, undefined, { signal });
  }
}

/** Plays the scenes and cleans up. Rejects with the reason when one goes wrong. */
export async function perform<S extends Scenery>(
  play: Play<S>,
  options: DemoOptions<S>,
): Promise<void> {
  const { scenes, handover, print, interrupted, sceneMsMax = SCENE_MS_MAX } = options;
  const ending = new AbortController();
  const { signal } = ending;
  const fail = (reason: string): void => ending.abort(new Error(reason));
  interrupted.addEventListener("abort", () => fail("Interrupted."));

  const story = new Story(print);
  story.paragraph(
    `${play.opening} Only corosync is simulated. Making certificates in a scratch folder...`,
  );
  const scratchDir = makeScratchDir();
  let stage: S | undefined;
  try {
    stage = await play.open({ scratchDir, handover, story, fail, ended: signal });
    for (const [index, scene] of scenes.entries()) {
      signal.throwIfAborted();
      story.paragraph(`${index + 1}. ${scene.title}`);
      await scene.play(stage);
      await awaitOutcome(stage, scene, sceneMsMax, signal);
      await sleep(READING_PAUSE_MS, undefined, { signal });
      // An outcome that held only in passing does not count.
      await awaitOutcome(stage, scene, sceneMsMax, signal);
    }
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    story.end();
    await stage?.close();
    rmSync(scratchDir, { recursive: true, force: true });
  }
  story.paragraph(play.closing(stage));
}

export function runDemo(options: DemoOptions): Promise<void> {
  const play: Play<Stage> = {
    opening: "The real arbitrator and two real node daemons, over mutual TLS on this machine.",
    open: (stageOptions) => Stage.open(stageOptions),
    closing: () => "Every scene ended as it should, and the two halves were never quorate at once.",
  };
  return perform(play, options);
}
