import { spawnSync } from "node:child_process";
import { errorCode, systemErrorText } from "../../pure/errors.js";
import { secondsInWords } from "../../pure/words.js";
import { GROUP_QUORUM } from "../configuration.js";
import { perform, type DemoOptions, type Play } from "../demo.js";
import type { Scene } from "../scenes.js";
import { GroupStage } from "./stage.js";

const ETCD_CHECK_MS_MAX = 30_000;

const SCENES: readonly Scene<GroupStage>[] = [
  {
    title: "Three members choose an owner, which decides the votes. Then the cluster starts.",
    play: (stage) => stage.start(),
    winners: [1, 2],
  },
  {
    title:
      "Node 2 dies. Once it can no longer be counting the group's vote, node 1 goes on alone with it.",
    play: (stage) => stage.loseNode2(),
    winners: [1],
  },
  {
    title:
      "The owner's host dies too: its arbitrator and its etcd get SIGKILL. Node 1 loses quorum " +
      `within ${secondsInWords(GROUP_QUORUM.timeoutMs)}, unless another member renews its vote.`,
    play: (stage) => stage.killOwner(),
    winners: [1],
  },
  {
    title: "The dead member comes back, as a standby.",
    play: (stage) => stage.reviveMember(),
    winners: [1],
  },
];

const PLAY: Play<GroupStage> = {
  opening:
    "Three real arbitrators, each with a real etcd, and two real node daemons, over mutual TLS " +
    "on this machine.",
  open: (options) => GroupStage.open(options),
  closing: ({ takeoverMs }) =>
    `The takeover took ${secondsInWords(takeoverMs)}, and node 1 never lost quorum.`,
};

function requireEtcd(): void {
  const { error } = spawnSync("etcd", ["--version"], { timeout: ETCD_CHECK_MS_MAX });
  if (error === undefined) return;
  const cause =
    errorCode(error) === "ENOENT"
      ? "is not on the PATH"
      : `does not run: ${systemErrorText(error)}`;
  throw new Error(
    `A group needs the program etcd, which ${cause}. On Debian, run "apt-get install etcd-server". ` +
      "The demo starts its own copies, and does not use that package's service.",
  );
}

export async function runGroupDemo(options: Omit<DemoOptions, "scenes">): Promise<void> {
  requireEtcd();
  await perform(PLAY, { ...options, scenes: SCENES });
}
